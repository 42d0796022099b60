"""Groups of flags that several commands share."""

import functools
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from lotfit.options import DECLARED, Choice, Numbers, Switch, Whole

Command = Callable[..., None]
# A flag's type and declaration, by the name of its keyword.
Flags = dict[str, tuple[Any, Any]]

Output = Annotated[
    Path | None, typer.Option("--output", "-o", help="Write this file, not standard output.")
]
Format = Annotated[
    str | None,
    typer.Option(metavar="csv|parquet", help="The output's format; default from its name."),
]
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


def option_flags() -> Flags:
    """One flag for each declared option."""
    flags: Flags = {}
    for name, declared in DECLARED.items():
        kind, default = declared.kind, declared.default
        holds: Any = float
        metavar, help = "NUMBER", declared.help
        if isinstance(kind, Choice):
            holds, metavar = str, "|".join(kind.words)
        elif isinstance(kind, Numbers):
            holds, help = list[float], f"{help} May be repeated."
            default = ", ".join(f"{number:g}" for number in default) or None
        elif isinstance(kind, Whole):
            holds = int
        elif isinstance(kind, Switch):
            holds, default = bool, None
        if default is not None:
            help += f"  [default: {default}]"
        flag = f"--{name.replace('_', '-')}"
        flags[name] = (
            holds,
            typer.Option(flag, metavar=None if holds is bool else metavar, help=help),
        )
    return flags


def _column(holding: str) -> tuple[Any, Any]:
    return str, typer.Option(metavar="COLUMN", help=f"The column of {holding}.")


READING: Flags = {
    "time": _column("ages"),
    "status": _column("statuses"),
    "lot": (list[str], _column("lot names. Repeat it to combine columns")[1]),
    "count": _column("units in each row"),
    "time_upper": _column("the upper ends of intervals"),
    "entry": _column("ages at which observation began"),
    "failed_value": (str, typer.Option(metavar="TEXT", help="The status that means failed.")),
}


def _client(kind: Any, name: str, help: str) -> tuple[Any, Any]:
    flag, variable = f"--{name.replace('_', '-')}", f"LOTFIT_CLIENT_{name.upper()}"
    return kind, typer.Option(flag, envvar=variable, help=f"With --server: {help}")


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
