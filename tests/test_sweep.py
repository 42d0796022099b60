"""Every job runs at every class of width, and a lot's answer is the same in each.

The expected values come from an identity: copies of a row are the same as one row with a count.
So each lot, however long, is compared with a small one. `make test` runs a fast part of this.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest

from lotfit.data.cost import MOST_RANKED_FAILURES
from lotfit.declarations.conflicts import parse_options
from lotfit.declarations.options import DECLARED
from lotfit.declarations.rows import ROW_COLUMNS, WORDS
from lotfit.fits import PooledFits
from lotfit.fitting import compare_on, fit_on, forecast_on, pool_on
from lotfit.runtime.buckets import GPU_PLAN, WIDEST_CUT, is_small
from lotfit.runtime.device import find_devices
from tests.support import sweep
from tests.support.sweep import DISTINCT_LOTS, FORM, Case, made_lots

TOLERANCE = 1e-9


def dated_forecast(devices, lots, options):
    """The lots' results, with the summary and every table's columns as their summary."""
    summary, fits, tables = forecast_on(devices, *lots._dated(options))
    columns = {(title, name): c for title, table in tables.items() for name, c in table.items()}
    return PooledFits._of(fits, summary | {" ".join(key): c for key, c in columns.items()})


RUNS = {
    "forecast": dated_forecast,
    "fit": fit_on,
    "pool": pool_on,
    "compare": lambda devices, lots, options: compare_on(devices[0], lots, options),
}


class Width(NamedTuple):
    copies: list[int]  # of each lot's rows
    is_gpu_form: bool = False


WIDTHS = {
    "one small lot": Width([2]),
    "a few long lots": Width([20, 25, 30]),
    "a fleet": Width([2] * 600),
    "a huge lot": Width([2200]),
    "the GPU's form": Width([2] * 600, is_gpu_form=True),
}
# The GPU's plan, with launches that a CPU can afford.
SMALL_GPU_PLAN = replace(
    GPU_PLAN,
    slab_rows=1 << 17,
    launch_cells=1 << 13,
    tile_cells=1 << 13,
    least_source=1 << 17,
    small_cells=1 << 10,
    value_lots=1 << 10,
    matrix_lots=1 << 4,
)
FAST = [
    Case("fit", "censored", {}),
    Case("forecast", "everything", {"horizon": 200.0}),
    Case("fit", "censored", {name: sweep.EXAMPLES[name] for name in ("terms", "at")}),
]


def every_run():
    for case in FAST:
        yield from (pytest.param(case, width, id=f"{width}: {case}") for width in WIDTHS)
    richest = {}  # of each form: the GPU's form of its kernels hardly depends on the others
    for case in sorted(sweep.cases(), key=lambda case: len(case.options)):
        richest[case.job, *map(case.options.get, FORM)] = case
    for width in WIDTHS:
        for case in richest.values() if WIDTHS[width].is_gpu_form else sweep.cases():
            yield pytest.param(case, width, id=f"{width}: {case}", marks=pytest.mark.sweep)


def assert_alike(got, wanted):
    """For two dicts of columns, or of a summary's values."""
    assert list(got) == list(wanted)
    for name, values in wanted.items():
        if np.asarray(values).dtype.kind != "f":
            assert np.array_equal(got[name], values), name
            continue
        # Near 0, a covariance is measured against its variances, and a chance against 1.
        size = float(name.startswith(("p_", "reliability", "statistic", "shape_spread")))
        if name in ("shape_lower", "shape_upper"):  # a flexible curve's may be 0, or below
            size = np.nan_to_num(np.abs(wanted["shape"]))
        if name.startswith("cov_"):
            variances = [
                column
                for each, column in wanted.items()
                if each.startswith("var_") and f"_{each[4:]}_" in f"{name}_"
            ]
            size = np.nan_to_num(np.sqrt(variances[0] * variances[-1]))
        close = np.isclose(got[name], values, TOLERANCE, TOLERANCE * size, equal_nan=True)
        assert close.all(), (name, np.extract(~close, got[name]), np.extract(~close, values))


@pytest.mark.parametrize(("case", "width"), list(every_run()))
def test_a_job_gives_the_same_at_every_width(case, width):
    (copies, is_gpu_form), (cpu,) = WIDTHS[width], find_devices("cpu")
    device = replace(cpu, plan=SMALL_GPU_PLAN) if is_gpu_form else cpu
    options, run = parse_options(case.options, case.job), RUNS[case.job]
    if case.job != "fit" and len(copies) == 1:
        copies = [*copies, 2, 2, 2, 2] if options.are_terms_of_lots else [*copies, 2]
    # A statistic is a difference of large sums, of which alike lots would leave only the round-off.
    unlike = case.job == "compare"
    got = run(
        [device], made_lots(case.rows, copies, False, unlike, options.are_terms_of_lots), options
    )
    few = copies[:DISTINCT_LOTS] if case.job == "fit" else copies
    wanted = run([cpu], made_lots(case.rows, few, True, unlike, options.are_terms_of_lots), options)
    if case.job == "compare":
        assert wanted["outcome"] == "ok", wanted["message"]
        assert_alike(got, wanted)
        return
    is_too_many = options.estimator.ranks and wanted["failures"][0] > MOST_RANKED_FAILURES
    assert wanted["outcome"][0] == ("unsupported" if is_too_many else "ok"), wanted["message"][0]
    names = wanted.columns[1:]
    repeated = {name: np.resize(wanted[name], len(copies)) for name in names}
    assert_alike({name: got[name] for name in got.columns[1:]}, repeated)
    assert_alike(getattr(got, "summary", {}), getattr(wanted, "summary", {}))


def test_the_classes_of_width_are_what_they_say():
    sizes = {
        name: made_lots("censored", width.copies, merged=False).sizes
        for name, width in WIDTHS.items()
    }
    assert is_small(sizes["a few long lots"])
    assert sizes["one small lot"].max() <= 128 < sizes["a few long lots"].min()
    assert not is_small(sizes["a fleet"])
    assert sizes["a huge lot"].max() > WIDEST_CUT


def test_the_sweep_has_every_option_word_status_and_row_column():
    used = {(name, value) for case in sweep.cases() for name, value in case.options.items()}
    assert used == {(name, value) for name in DECLARED for value in sweep.values_of(name)[1:]}
    assert {case.job for case in sweep.cases()} == set(sweep.JOBS) == set(RUNS)
    kinds = {each for case in sweep.cases() for each in sweep.ROWS[case.rows]}
    assert kinds == {*WORDS, *ROW_COLUMNS} - {"time", "status"}
