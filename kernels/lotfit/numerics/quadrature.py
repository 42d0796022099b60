"""Means over a unit exponential, which is what any cumulative hazard is at the age of failure.

    E[g(H)] = the integral of g(exp(u)) exp(u - exp(u)) du

That integrand falls away fast on both sides, so the trapezoidal rule is exact to about 1e-11.
"""

import numpy as np

LOG_HAZARDS, _SPACING = np.linspace(-25, 5.5, 306, retstep=True)
HAZARDS = np.exp(LOG_HAZARDS)
WEIGHTS = np.exp(LOG_HAZARDS - HAZARDS) * _SPACING
