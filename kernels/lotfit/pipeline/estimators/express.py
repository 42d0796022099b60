"""The default job, with one kernel from the rows to the columns.

It does what the steps of `pipeline.fit` do, and saves the host its passes over the rows and the
copies between them. Any lot that is out of the ordinary is left to those steps.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from lotfit.data.faults import SMALLEST_TIME
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Ints
from lotfit.declarations.options import Options
from lotfit.declarations.outcomes import SolverStatus
from lotfit.declarations.rows import LABELS, Status
from lotfit.estimation import cohen
from lotfit.inference import wald
from lotfit.inference.goodness_of_fit import score_test_of, sums_of, with_cohens
from lotfit.models.location_scale import LocationScale
from lotfit.numerics.elementary import log_ratio
from lotfit.numerics.masked import Rows, materialise
from lotfit.pipeline.checks.fit import FEWEST_FAILURES, need_second_look
from lotfit.pipeline.describe import put_basics
from lotfit.pipeline.lives import asked_for
from lotfit.pipeline.recipes import candidates
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device


def suits(lots: Ragged, options: Options) -> bool:
    """Whether every row is one unit, failed or running, and only the default columns are wanted."""
    if not (options.has_default_columns and len(lots) and lots.sizes.all()):
        return False
    return (
        lots.columns.keys() <= {"time", "status", *LABELS}
        and lots.status.min() >= int(Status.FAILED)
        and lots.status.max() <= int(Status.RIGHT)
    )


def fit_express(device: Device, lots: Ragged, options: Options, results: ResultBuilder) -> Ints:
    """The positions of the lots that are left to the general steps. The others are written.

    The lots and options must be ones that `suits` accepts.
    """
    # The default columns have just one B-life, given by its cumulative hazard.
    ((_, _, hazard),) = asked_for(options)
    # Any column besides the time and the status is a label, which no kernel reads.
    lots = lots.unlabelled() if len(lots.columns) > 2 else lots
    status, failures, basics, p_fit = device.over_rows(
        rows_to_columns, lots, hazard, options.z_critical, check=options.check
    )
    results.units[:], results.failures[:] = lots.sizes, failures
    put_basics(lots.index, basics, candidates(options)[0], options, results)
    results.put(lots.index, ["shape_corrected"], [basics.shape_corrected])
    if options.check:
        p_fit[(failures < FEWEST_FAILURES) | (status != int(SolverStatus.SOLVED))] = np.nan
        results.put(lots.index, ["p_fit"], [p_fit])
        # NOT_CONVERGED is what marks a lot for the general steps, which test it more closely.
        status[need_second_look(lots, p_fit)] = SolverStatus.NOT_CONVERGED
    unsolved = np.flatnonzero(status != int(SolverStatus.SOLVED))
    if not len(unsolved):
        return unsolved
    results.record(unsolved, status[unsolved])
    return np.extract(status[unsolved] == int(SolverStatus.NOT_CONVERGED), unsolved)


def rows_to_columns(
    rows: Rows, hazard: Array, z_critical: wald.Critical, *, check: bool
) -> tuple[Array, Array, wald.Basics[Array], Array | None]:
    """One lot's solver status, failures, default columns and `p_fit`, which needs `check`.

    `hazard` is the cumulative hazard of the B-life, and `z_critical` places the Wald bounds.
    """
    time, count = rows["time"], rows["count"]
    # A time that is 0 or impossible counts as infinite, so the search for the latest finds it too.
    searched = Rows(rows.columns | {"time": jnp.where(time >= SMALLEST_TIME, time, jnp.inf)})
    latest, ends_in_failure = cohen.latest_time(searched)
    # u = ln(time / latest). `materialise` only marks a value that should be computed once.
    u = materialise(jnp.where(rows.present, log_ratio(time, latest), cohen.NO_AGE))
    failing = materialise(jnp.where(rows["status"] == int(Status.FAILED), count, 0.0))
    lot = cohen.Measured(u, count, failing)
    estimate, failures, units = cohen.solve(lot, latest, cohen.ROUGH_STEPS, counted=False)
    censoring = cohen.Censoring(ends_in_failure, units)
    basics = wald.basics(estimate, censoring, failures, hazard, z_critical, model=LocationScale())
    # A lot with a time that is 0 or impossible is left to the general steps, which screen its rows.
    status = jnp.where(latest < jnp.inf, estimate.status, float(SolverStatus.NOT_CONVERGED))
    if not check:
        return status, failures, basics, None
    # The score test of fit works on shape * u. Padding has no hazard, and so needs no mask.
    shape, *_ = basics.parameters
    sums = sums_of(materialise(shape.value) * u, entry=None, units=1.0, failing=failing)
    sums = with_cohens(sums, estimate, failures, ends_in_failure)
    return status, failures, basics, score_test_of(sums, free_shape=jnp.ones(()))
