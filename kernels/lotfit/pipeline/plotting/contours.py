"""The joint confidence region of a lot's shape and scale, by the likelihood ratio.

It holds the lines whose deviance is below the chi-square point with two degrees of freedom. In the
intercept and the shape it is convex, unless rows are truncated, so rays from the estimate find it.
"""

import math

import numpy as np
from jax import Array

from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats
from lotfit.declarations.options import Options
from lotfit.models.likelihood import log_likelihood
from lotfit.models.model import Model
from lotfit.models.risk_intervals import risk_intervals
from lotfit.numerics.masked import Rows
from lotfit.pipeline.compare import screened
from lotfit.pipeline.estimators.likelihood import by_line
from lotfit.pipeline.kinds import over_kinds
from lotfit.pipeline.recipes import candidates
from lotfit.runtime.device import find_devices

_RAYS, _MOST_ROUNDS, _TOLERANCE = 240, 60, 1e-7
_FARTHEST = 1e3  # in standard errors. A region that goes on beyond this is open


def value_at(rows: Rows, reference_time: Array, point: tuple[Array, ...], *, model: Model) -> Array:
    """One lot's log-likelihood at `point`: the intercept at `reference_time`, and ln shape."""
    return log_likelihood(model, risk_intervals(rows, reference_time), point).value


@np.errstate(all="ignore")
def contour(lot: Ragged, options: Options, device: str = "auto") -> tuple[Floats, Floats]:
    """The scales and shapes around one lot with an estimate; NaN where the region is open.

    Each pair is where one ray from the estimate meets the region's edge. There the root of the
    deviance, which is twice the fall in log-likelihood, has the wanted value.
    """
    processor, (candidate,) = find_devices(device)[0], candidates(options)
    lot, _ = screened(lot, options)
    estimate = by_line(processor, lot, candidate).estimate
    (intercept, log_shape), time = np.ravel(estimate.parameters), estimate.reference_time[0]
    # The only lot's covariance matrix, of which just the upper triangle is kept.
    matrix = np.array(
        [[estimate.covariance[min(i, j), max(i, j)][0] for j in (0, 1)] for i in (0, 1)]
    )
    angles = np.linspace(0, 2 * np.pi, _RAYS + 1)
    # (2, rays): a circle mapped onto Wald's ellipse, so that a reach of 1 is one standard error.
    directions = np.linalg.cholesky(matrix) @ np.array([np.cos(angles), np.sin(angles)])
    wanted = math.sqrt(-2 * math.log1p(-options.confidence))  # the root of that chi-square point
    # The lot once for each ray.
    rays = lot[np.zeros(len(angles), np.int64)]
    # Along each ray: the distance to try, the farthest known within the region, and the nearest
    # known beyond it.
    reach, inside, outside = np.full((3, len(angles)), [[wanted], [0.0], [np.inf]])

    def point() -> tuple[Floats, Floats]:
        """Each ray's intercept and ln shape at its reach. It is straight in the shape itself."""
        return intercept + reach * directions[0], log_shape + np.log1p(reach * directions[1])

    for attempt in range(_MOST_ROUNDS):
        value = over_kinds(processor, value_at, rays, time, point(), model=candidate.model)
        root = np.sqrt(2 * np.maximum(estimate.log_likelihood - value, 0))  # NaN beyond shape 0
        going = ~(np.abs(root - wanted) < _TOLERANCE)
        if not (going & (inside < _FARTHEST)).any():
            break
        inside, outside = np.where(root < wanted, [reach, outside], [inside, reach])
        # The root of the deviance is nearly proportional to the distance. Halving is the safeguard.
        guess = reach * wanted / root
        trusted = (guess > inside) & (guess < outside) & (attempt % 2 == 0)
        halved = np.where(np.isinf(outside), 2 * reach, (inside + outside) / 2)
        reach = np.where(going, np.where(trusted, guess, halved), reach)
    intercepts, log_shapes = point()
    shapes = np.where(going, np.nan, np.exp(log_shapes))
    # The scale is the age at which intercept + shape * ln(age / time) is 0.
    return time * np.exp(-intercepts / shapes), shapes
