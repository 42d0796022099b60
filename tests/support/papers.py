"""The papers' example data."""

import numpy as np

# Cohen (1965) worked from this column of logarithms.
_LOGS = """
-0.216 -0.410 -1.064 -6.824 -0.758 4.054 0.032 1.262 -0.030 -2.640
0.438 2.208 -0.754 -0.684 -3.506 1.954 0.716 -1.686 -0.832 0.438
"""
COHEN = np.exp(np.array(_LOGS.split(), dtype=float))
# Real Statistics: twelve failures, and two units still running at 900.
ZAIONTZ = {
    "time": [509, 660, 386, 753, 811, 613, 848, 725, 315, 872, 487, 512, 900, 900],
    "failed": [1] * 12 + [0] * 2,
}
