"""Groups of flags that several commands share."""

import functools
import inspect
import os
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from lotfit.declarations.options import DECLARED, declared_for
from lotfit.declarations.rows import LABELS, ROW_COLUMNS
from lotfit.declarations.values import Assignments, Choice, Numbers, Phrases, Switch, Whole
from lotfit_service.files.choices import WORDS
from lotfit_service.spelling import flag

Command = Callable[..., None]
# A flag's type and declaration, by the name of its keyword.
Flags = dict[str, tuple[Any, Any]]

Files = Annotated[
    list[str],
    typer.Argument(
        metavar="FILE...", help="Life data: files, folders or globs; - is standard input."
    ),
]
Server = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Fit on this lotfit server.")]
Cluster = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Read and fit on this Dask cluster.")
]
Strict = Annotated[bool, typer.Option("--strict", help="Exit 1 if any lot is not ok.")]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", help="Write this file, not standard output.")
]
Format = Annotated[
    str | None,
    typer.Option(
        metavar="csv|json|jsonl|parquet|xlsx", help="The output's format; default from its name."
    ),
]
Verbatim = Annotated[
    bool, typer.Option("--verbatim", help="In CSV, do not guard names that look like formulas.")
]
ByMode = Annotated[bool, typer.Option("--by-mode", help="Make a lot of each lot and failure mode.")]
PerUnit = Annotated[
    bool,
    typer.Option("--per-unit", help="Write each running unit's risk within the horizon, not lots."),
]
Title = Annotated[str | None, typer.Option(metavar="TEXT", help="The heading.")]
AgeLabel = Annotated[str, typer.Option(metavar="TEXT", help="The age axis's label, such as Hours.")]
Device = Annotated[
    str, typer.Option(metavar="auto|cpu|gpu", envvar="LOTFIT_DEVICE", help="Where to compute.")
]


def with_flags(**groups: Flags) -> Callable[[Command], Command]:
    """Give a command more flags. It gets those that were used as one dict for each group."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**given: Any) -> None:
            for group, flags in groups.items():
                values = {name: given.pop(name) for name in flags}
                given[group] = {name: v for name, v in values.items() if v is not None}
            command(**given)

        def parameters() -> Iterator[inspect.Parameter]:
            own = inspect.signature(command).parameters
            keyword = inspect.Parameter.KEYWORD_ONLY
            yield from (p.replace(kind=keyword) for name, p in own.items() if name not in groups)
            for flags in groups.values():
                for name, (kind, option) in flags.items():
                    annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
                    yield inspect.Parameter(name, keyword, default=None, annotation=annotation)

        signature = inspect.Signature(list(parameters()))
        run.__signature__ = signature  # type: ignore[attr-defined]
        run.__annotations__ = {name: p.annotation for name, p in signature.parameters.items()}
        return run

    return decorate


def option_flags(job: str, also: Collection[str] = ()) -> Flags:
    """One flag for each declared option. Those of no use to a command stay out of its help."""
    flags: Flags = {}
    for name, declared in DECLARED.items():
        if name == "as_of":  # the reader's flag serves
            continue
        kind, default = declared.kind, declared.default
        holds: Any = float
        metavar, help = "NUMBER", declared.help
        if isinstance(kind, Choice):
            holds, metavar = str, "|".join(kind.words)
        elif isinstance(kind, Numbers):
            holds, help = list[float], f"{help} May be repeated."
            default = ", ".join(f"{number:g}" for number in default) or None
        elif isinstance(kind, Phrases | Assignments):
            holds, help, default = list[str], f"{help} May be repeated.", None
            metavar = "TERM" if isinstance(kind, Phrases) else "NAME=VALUE"
        elif isinstance(kind, Whole):
            holds = int
        elif isinstance(kind, Switch):
            holds, default = bool, None
        if default is not None:
            help += f"  [default: {default}]"
        shown = None if holds is bool else metavar
        hidden = name not in (*declared_for(job), *also)
        option = typer.Option(flag(name), metavar=shown, help=help, hidden=hidden)
        flags[name] = holds, option
    return flags


def _column(holding: str) -> tuple[Any, Any]:
    return str, typer.Option(metavar="COLUMN", help=f"The column of {holding}.")


def _text(metavar: str, help: str, kind: Any = str) -> tuple[Any, Any]:
    return kind, typer.Option(metavar=metavar, help=help)


READING: Flags = {
    **{name: _column(column.holds) for name, column in ROW_COLUMNS.items()},
    **{name: _column(holds) for name, holds in LABELS.items()},
    "unit": _column("units' names, such as serial numbers"),
    "lot": (list[str], _column("lot names. Repeat it to combine columns")[1]),
    "ignore": _text("COLUMN", "A column that plays no role. May be repeated.", list[str]),
    "failed_value": _text("TEXT", "A status that means failed. May be repeated.", list[str]),
    "censored_value": _text("TEXT", "A status that means still running. Likewise.", list[str]),
    "all_failed": (bool, typer.Option("--all-failed", help="Every row is a failure.")),
    "start_date": _column("dates on which units began service, in place of ages"),
    "end_date": _column("dates on which they failed or were last seen"),
    "reported_date": _column("dates on which failures became known, for a forecast"),
    "as_of": _text("DATE", "When the units with no end date were still running. Later is hidden."),
    "planned": _text("FILE", "Future shipments' dates and quantities, for a forecast."),
    "start_reading": _column("a meter's readings when units were fitted, in place of ages"),
    "end_reading": _column("its readings when they came off or were last seen"),
    "layout": _text(
        "NAME", f"How the table is laid out: {', '.join(WORDS['layout'])}.  [default: auto]"
    ),
    "ages": _text("|".join(WORDS["ages"]), "Of the failures in a life table or a Nevada chart."),
    "survivors": _column("a life table's units last seen at each age"),
    "at_risk": _column("a life table's units at risk"),
    "time_unit": _text(
        "UNIT",
        f"Of ages from dates or durations: {', '.join(WORDS['time_unit'])}.  [default: days]",
    ),
    "date_order": _text("|".join(WORDS["date_order"]), "How to read a date such as 01/02/2024."),
    "sheet": _text("NAME", "The workbook's sheet, by name or number."),
    "encoding": _text("NAME", "The text's code page, such as cp1251 or shift_jis."),
    "decimal": _text("|".join(WORDS["decimal"]), "The decimal mark, where 1,234 is ambiguous."),
    "merge": (bool, typer.Option("--merge", help="Join files even if their headers differ.")),
}


def _client(kind: Any, name: str, help: str) -> tuple[Any, Any]:
    return kind, typer.Option(flag(name), envvar=_variable(name), help=f"With --server: {help}")


def _variable(name: str) -> str:
    return f"LOTFIT_CLIENT_{name.upper()}"


CONNECTION: Flags = {
    name: _client(kind, name, help)
    for name, kind, help in (
        ("tls", bool, "use TLS, and trust the usual public authorities."),
        ("tls_ca", Path, "use TLS, and trust this authority."),
        ("tls_cert", Path, "our certificate, for mutual TLS."),
        ("tls_key", Path, "its private key."),
        ("token_file", Path, "a file that holds the bearer token."),
        ("timeout", float, "seconds allowed for the whole job."),
    )
}


def check_per_unit(per_unit: bool, options: dict[str, Any]) -> None:
    if per_unit and options.get("horizon") is None:
        raise ValueError("--per-unit needs --horizon, in the unit of the ages")


def check_place(
    connection: dict[str, Any], device: str, server: str | None, cluster: str | None = None
) -> None:
    """Refuse what would be ignored where the fit runs, such as a --tls that protects nothing."""
    if server is not None and cluster is not None:
        raise ValueError("give --server or --cluster, not both")
    if server is not None and device not in ("auto", os.environ.get("LOTFIT_DEVICE")):
        raise ValueError("--device has no effect with --server: give it to `lotfit serve`")
    given = [name for name, value in connection.items() if value is not False and server is None]
    if given and cluster is not None:
        raise ValueError(
            f"{flag(given[0])} (or {_variable(given[0])}) is for --server. A cluster takes its "
            "settings from Dask's own configuration"
        )
    # A variable that is set for every run is no mistake in a local one.
    if typed := [name for name in given if _variable(name) not in os.environ]:
        raise ValueError(f"{flag(typed[0])} needs --server")
