"""The `lotfit` command. Each command imports what it needs when it runs, so that help is quick."""

import functools
import os
import sys
from typing import Annotated

import typer

import lotfit
from lotfit.hosting import compile_clock
from lotfit_service.cli import compare, fit, forecast, plot, pool, report, serve, simulate

app = typer.Typer(
    help="Fit life distributions to thousands of censored lots at once.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    fit.fit,
    pool.pool,
    forecast.forecast,
    compare.compare,
    plot.plot,
    report.report,
    serve.serve,
    simulate.simulate,
):
    # Given as the short help, a first line is wrapped instead of cut.
    app.command(short_help=(command.__doc__ or "").partition("\n")[0])(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"lotfit {lotfit.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


@functools.cache
def _say_compiling() -> None:
    print("Compiling the kernels for this kind of job...", file=sys.stderr)


def main() -> None:
    """Exit 0, 1 for `--strict`, 2 for bad usage or input, or 3 when a server or cluster fails."""
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # we report gRPC's failures ourselves
    # JAX would otherwise reserve three quarters of a GPU's memory.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    compile_clock.listeners.append(_say_compiling)
    try:
        app(prog_name="lotfit")
    except Exception as error:
        from lotfit_service.cli.terminal import describe_error, say
        from lotfit_service.errors import ServerError

        say(f"lotfit: {describe_error(error)}")
        sys.exit(3 if isinstance(error, ServerError) else 2)
