"""The boundary through which `lotfit_service` reaches the inside of `Lots` and `Fits`, and JAX.

The service may also import `declarations`, `text` and `data`, which are plain Python and NumPy,
and its reports `pipeline.plotting`, which has the numbers behind the pictures.
All this is for the service, which ships with lotfit: it promises nothing to other programs.
Importing it does not import JAX. The names that need JAX are loaded on first use.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from lotfit.data.calendar import Calendar
from lotfit.data.faults import Describe
from lotfit.data.names import Names
from lotfit.data.provenance import Provenance
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Bytes, Column
from lotfit.declarations.options import Options
from lotfit.fits import Fits
from lotfit.forecasts import Forecast
from lotfit.lazy import on_first_use
from lotfit.lots import Lots, require_lots, require_several
from lotfit.runtime import compile_clock
from lotfit.runtime.interruptions import Interrupted, interrupted_when

if TYPE_CHECKING:
    from lotfit.fitting import compare_on, fit_here, fit_on, forecast_on, pool_on
    from lotfit.pipeline.selfcheck import check_the_rest, self_check
    from lotfit.runtime.child_compiler import ChildCompiler, CompilerFailed
    from lotfit.runtime.device import Device, find_devices
    from lotfit.runtime.supervision import Builder, Launch, Supervisor
    from lotfit.runtime.workers import seats, usable_cores
else:
    __getattr__ = on_first_use(
        __name__,
        {
            "lotfit.fitting": "compare_on fit_here fit_on forecast_on pool_on",
            "lotfit.pipeline.selfcheck": "check_the_rest self_check",
            "lotfit.runtime.child_compiler": "ChildCompiler CompilerFailed",
            "lotfit.runtime.device": "Device find_devices",
            "lotfit.runtime.supervision": "Builder Launch Supervisor",
            "lotfit.runtime.workers": "seats usable_cores",
        },
    )

__all__ = [  # noqa: RUF022  (by purpose)
    # Inside `Lots`.
    "bad_rows",
    "bind",
    "bind_dated",
    "calendar_in",
    "describer_in",
    "join",
    "make_lots",
    "modes_in",
    "names_in",
    "provenance_in",
    "rows_in",
    "span",
    "require_lots",
    "require_several",
    "split_by_mode",
    "with_calendar",
    "with_doubts",
    "with_provenance",
    # Inside `Fits` and `Forecast`.
    "add_doubts",
    "add_remark",
    "columns_in",
    "everything_in",
    "locate_faults",
    "make_forecast",
    "make_pooled",
    "options_in",
    "select",
    "sentences_of",
    "shown_in",
    "table_in",
    # Running a job on chosen devices.
    "Device",
    "compare_on",
    "compile_clock",
    "find_devices",
    "fit_here",
    "fit_on",
    "forecast_on",
    "pool_on",
    # Watching over it, for a server.
    "Builder",
    "ChildCompiler",
    "CompilerFailed",
    "Interrupted",
    "Launch",
    "Supervisor",
    "interrupted_when",
    "check_the_rest",
    "seats",
    "self_check",
    "usable_cores",
]

make_lots = Lots._of
span = Lots._span
bind = Lots._bound
bind_dated = Lots._dated
modes_in = Lots._modes
split_by_mode = Lots._by_mode
bad_rows = Lots._bad_rows
locate_faults = Lots._located
make_pooled = Lots._pooled
make_forecast = Lots._forecast
sentences_of = Forecast._sentences
select = Fits._select
columns_in = Fits._table
everything_in = Fits._everything
add_remark = Fits._remark
add_doubts = Fits._add_doubts
shown_in = Fits._shown
with_doubts = Lots._with_doubts


class Table(NamedTuple):
    """Results as they are held: `Fits(*table)` puts them together again."""

    names: Names
    outcomes: Bytes
    columns: dict[str, Column]
    options: Options | None
    unlisted: dict[str, Column]


def table_in(fits: Fits) -> Table:
    return Table(fits._names, fits._outcomes, fits._columns, fits._options, fits._unlisted)


def options_in(fits: Fits) -> Options | None:
    return fits._options


def rows_in(lots: Lots) -> Ragged:
    return lots._rows


def calendar_in(lots: Lots) -> Calendar:
    return lots._calendar


def with_calendar(lots: Lots, calendar: Calendar) -> Lots:
    return make_lots(lots._rows, lots._names, lots._describe, calendar, lots._provenance)


def with_provenance(lots: Lots, provenance: Provenance) -> Lots:
    return make_lots(lots._rows, lots._names, lots._describe, lots._calendar, provenance)


def describer_in(lots: Lots) -> Describe | None:
    return lots._describe


def provenance_in(lots: Lots) -> Provenance:
    return lots._provenance


def names_in(lots: Lots) -> Names:
    return lots._names


def join(parts: Sequence[Lots]) -> Lots:
    """The lots of all the parts, named by position."""
    rows = Ragged.concat([part._rows for part in parts])
    return make_lots(rows, range(len(rows)))
