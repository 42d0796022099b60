"""All that a server, client, file reader or cluster needs beyond the public face.

This is for `lotfit_service`, which ships with lotfit: it promises nothing to other programs.
Importing it does not import JAX. The names that need JAX are loaded on first use.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from lotfit.data.cost import ROWS_PER_LOT, SMALL_JOB_ROWS, Cost, cost_of
from lotfit.data.covariates import covariates_in, levels_in, with_levels
from lotfit.data.faults import Describe
from lotfit.data.footprint import footprint
from lotfit.data.names import Grouping, Names, as_series, coded, group_rows
from lotfit.data.ragged import Ragged, rows_of, runs
from lotfit.data.samples import standard_fleet
from lotfit.fits import Fits
from lotfit.lazy import on_first_use
from lotfit.lots import Lots, require_lots, require_several
from lotfit.runtime import compile_clock
from lotfit.runtime.interruptions import Interrupted, interrupted_when
from lotfit.spec.arrays import Bytes, Column, Floats, Ints, Mask, Texts
from lotfit.spec.columns import (
    COMPARISON,
    COVARIANCE,
    OTHER_TYPES,
    SUMMARY,
    TESTS,
    fit_columns,
    forecasts,
    named,
    pool_columns,
    summary_keys,
    with_bounds,
)
from lotfit.spec.conflicts import parse_options
from lotfit.spec.keywords import CompareOptions, FitOptions, PoolOptions, ReportOptions
from lotfit.spec.options import DECLARED, Options, check_device, declared_for
from lotfit.spec.outcomes import FLEET_MISFIT, MISFIT, TOO_LOW
from lotfit.spec.rows import (
    COVARIATE,
    DEFAULTS,
    LABELS,
    MISSING,
    ROW_COLUMNS,
    SECONDS,
    Status,
    is_failure,
)
from lotfit.spec.signatures import takes_options
from lotfit.spec.terms import as_level, parse_term
from lotfit.spec.values import Assignments, Choice, Number, Numbers, Phrases, Switch, Whole
from lotfit.text import fleet, layout, summaries, wording
from lotfit.text.statuses import BLANKS, MEANINGS, meaning, status_key
from lotfit.text.vocabulary import says, words

if TYPE_CHECKING:
    from lotfit.estimation.plotting_positions import suspensions
    from lotfit.fitting import compare_on, fit_here, fit_on, pool_on
    from lotfit.pipeline.contours import contour
    from lotfit.pipeline.probability_plot import axes
    from lotfit.pipeline.probability_plot.stresses import Level, LifeStress
    from lotfit.pipeline.probability_plot.traces import Trace, age_range, reliabilities_at, traces
    from lotfit.pipeline.selfcheck import check_the_rest, self_check
    from lotfit.runtime.child_compiler import ChildCompiler, CompilerFailed
    from lotfit.runtime.device import Device, find_devices
    from lotfit.runtime.supervision import Builder, Launch, Supervisor
    from lotfit.runtime.workers import seats, usable_cores
else:
    __getattr__ = on_first_use(
        __name__,
        {
            "lotfit.estimation.plotting_positions": "suspensions",
            "lotfit.fitting": "compare_on fit_here fit_on pool_on",
            "lotfit.pipeline.probability_plot.traces": (
                "Trace age_range axes reliabilities_at traces"
            ),
            "lotfit.pipeline.probability_plot.stresses": "Level LifeStress",
            "lotfit.pipeline.contours": "contour",
            "lotfit.pipeline.selfcheck": "check_the_rest self_check",
            "lotfit.runtime.child_compiler": "ChildCompiler CompilerFailed",
            "lotfit.runtime.device": "Device find_devices",
            "lotfit.runtime.supervision": "Builder Launch Supervisor",
            "lotfit.runtime.workers": "seats usable_cores",
        },
    )

__all__ = [
    "BLANKS",
    "COMPARISON",
    "COVARIANCE",
    "COVARIATE",
    "DECLARED",
    "DEFAULTS",
    "FLEET_MISFIT",
    "LABELS",
    "MEANINGS",
    "MISFIT",
    "MISSING",
    "OTHER_TYPES",
    "ROWS_PER_LOT",
    "ROW_COLUMNS",
    "SECONDS",
    "SMALL_JOB_ROWS",
    "SUMMARY",
    "TESTS",
    "TOO_LOW",
    "Assignments",
    "Builder",
    "Bytes",
    "ChildCompiler",
    "Choice",
    "Column",
    "CompareOptions",
    "CompilerFailed",
    "Cost",
    "Describe",
    "Device",
    "FitOptions",
    "Floats",
    "Grouping",
    "Interrupted",
    "Ints",
    "Launch",
    "Level",
    "LifeStress",
    "Mask",
    "Names",
    "Number",
    "Numbers",
    "Options",
    "Phrases",
    "PoolOptions",
    "Ragged",
    "ReportOptions",
    "Status",
    "Supervisor",
    "Switch",
    "Table",
    "Texts",
    "Trace",
    "Whole",
    "age_range",
    "as_level",
    "as_series",
    "axes",
    "bad_rows",
    "bind",
    "check_device",
    "check_the_rest",
    "coded",
    "columns_in",
    "compare_on",
    "compile_clock",
    "contour",
    "cost_of",
    "covariates_in",
    "declared_for",
    "find_devices",
    "fit_columns",
    "fit_here",
    "fit_on",
    "fleet",
    "footprint",
    "forecasts",
    "group_rows",
    "interrupted_when",
    "is_failure",
    "join",
    "layout",
    "levels_in",
    "locate_faults",
    "make_lots",
    "make_pooled",
    "meaning",
    "modes_in",
    "named",
    "names_in",
    "options_in",
    "parse_options",
    "parse_term",
    "pool_columns",
    "pool_on",
    "reliabilities_at",
    "require_lots",
    "require_several",
    "rows_in",
    "rows_of",
    "runs",
    "says",
    "seats",
    "select",
    "self_check",
    "span",
    "split_by_mode",
    "standard_fleet",
    "status_key",
    "summaries",
    "summary_keys",
    "suspensions",
    "table_in",
    "takes_options",
    "traces",
    "usable_cores",
    "with_bounds",
    "with_levels",
    "wording",
    "words",
]

make_lots = Lots._of
span = Lots._span
bind = Lots._bound
modes_in = Lots._modes
split_by_mode = Lots._by_mode
bad_rows = Lots._bad_rows
locate_faults = Lots._located
make_pooled = Lots._pooled
select = Fits._select
columns_in = Fits._table


class Table(NamedTuple):
    """Results as they are held: `Fits(*table)` puts them together again."""

    names: Names
    outcomes: Bytes
    columns: dict[str, Column]


def table_in(fits: Fits) -> Table:
    return Table(fits._names, fits._outcomes, fits._columns)


def options_in(fits: Fits) -> Options | None:
    return fits._options


def rows_in(lots: Lots) -> Ragged:
    return lots._rows


def names_in(lots: Lots) -> Names:
    return lots._names


def join(parts: Sequence[Lots]) -> Lots:
    """The lots of all the parts, named by position."""
    rows = Ragged.concat([part._rows for part in parts])
    return make_lots(rows, range(len(rows)))
