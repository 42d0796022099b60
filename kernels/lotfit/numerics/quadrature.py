"""Means over a unit exponential, which is what any cumulative hazard is at the age of failure.

    E[g(H)] = the integral of g(exp(u)) exp(u - exp(u)) du

That integrand falls away fast on both sides, so the trapezoidal rule is exact to about 1e-11.
"""

import numpy as np

from lotfit.declarations.arrays import Floats


def rule(nodes: int) -> tuple[Floats, Floats]:
    """The values of ln H, and their weights."""
    log_hazards, spacing = np.linspace(-25, 5.5, nodes, retstep=True)
    return log_hazards, np.exp(log_hazards - np.exp(log_hazards)) * spacing


NODES = 306  # enough for a smooth g
LOG_HAZARDS, WEIGHTS = rule(NODES)
HAZARDS = np.exp(LOG_HAZARDS)
