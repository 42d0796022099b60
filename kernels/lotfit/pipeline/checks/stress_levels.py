"""A regression's own checks, for lots that were tested at a few levels of stress."""

import numpy as np

from lotfit.data.covariates import by_level
from lotfit.declarations.columns import LEVEL_TESTS
from lotfit.declarations.options import Options
from lotfit.declarations.remarks import Remark
from lotfit.declarations.rows import ROW_COLUMNS
from lotfit.models.location_scale import LocationScale
from lotfit.pipeline.candidates import Fitted
from lotfit.pipeline.checks.fit import FEWEST_FAILURES
from lotfit.pipeline.checks.shapes import homogeneity
from lotfit.pipeline.kinds import classify
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device

MOST_LEVELS = 64
_CLEAR = 0.01  # a p-value below this is warned of
_WARNINGS = {
    Remark.SHAPE_VARIES_BY_LEVEL: (
        "The shape differs between the stress levels, which suggests different failure mechanisms. "
        "Life at use may mislead: look at the probability plot."
    ),
    Remark.TERMS_MISFIT: (
        "These terms do not describe how life changes between the stress levels, so life at use "
        "may mislead. Look at the life-stress plot, and try other terms or leave out the harshest "
        "level."
    ),
}


def check_levels(device: Device, fitted: Fitted, options: Options, results: ResultBuilder) -> None:
    """Test whether one shape serves all levels, and whether the terms give each level's scale.

    A lot that clearly fails either test is warned of. The p-values are written only if asked for.
    """
    # A sample for each stress level, whose `index` is the position of its lot.
    levels = by_level(fitted.lots)
    level_count, failures = np.bincount(levels.index), results.failures[fitted.lots.index]
    # Where nearly every unit has a stress of its own, there is nothing to compare.
    tested = (level_count <= np.minimum(failures / 2, MOST_LEVELS)) & (failures >= FEWEST_FAILURES)
    if not tested.any():
        return
    levels, (lots, candidate, estimate, *_) = levels[tested[levels.index]], fitted.pick(tested)
    # Each level's lot, numbered among the tested ones.
    family = (tested.cumsum() - 1)[levels.index]
    levels = levels.having(*(name for name in levels.columns if name in ROW_COLUMNS))
    samples = classify(levels.compacted())
    # Coefficients follow the intercept and ln shape. One that a lot does not use has no variance.
    used = sum(estimate.covariance[k, k] > 0 for k in range(2, len(estimate.parameters)))
    # The regression's log-likelihood, shape and scale parameters: the intercept and those used.
    _, log_shape, *_ = estimate.parameters
    narrower = estimate.log_likelihood, np.exp(log_shape), 1.0 + np.asarray(used)
    line = candidate._replace(model=LocationScale(candidate.model.family_name))
    tests = homogeneity(device, samples, family, line, narrower)
    for name, test, warning in zip(
        LEVEL_TESTS, (tests.one_shape, tests.scales), _WARNINGS.items(), strict=True
    ):
        p = test.p(device, corrected=True)
        if options.check:
            results.put(lots.index, [name], [p])
        results.note(lots.index[p < _CLEAR], *warning)
