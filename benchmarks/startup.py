"""Whole processes on 10,000 lots, against importing JAX and polars."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from benchmarks.timing import race, table
from tests.support.servers import running_server


def python(*arguments: str, cache: str = "") -> None:
    environment = os.environ | {"LOTFIT_CACHE_DIR": cache}
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)


def main(folder: str) -> None:
    lotfit = ("-m", "lotfit_service")
    python(*lotfit, "simulate", "--lots", "10000", "-o", f"{folder}/fleet.parquet")
    fit = (*lotfit, "fit", f"{folder}/fleet.parquet", "-o", f"{folder}/fits.csv")

    def first_run(*flags: str) -> None:
        python(*fit, *flags, cache=tempfile.mkdtemp(dir=folder))

    def serve() -> None:
        with running_server(env={"LOTFIT_CACHE_DIR": tempfile.mkdtemp(dir=folder)}):
            pass

    runners = {
        "Importing JAX and polars": partial(python, "-c", "import jax, polars"),
        "`lotfit fit`, warm cache": partial(python, *fit, cache=folder),
        "`lotfit fit`, empty cache": first_run,
        "The same with likelihood bounds": partial(first_run, "--bounds", "likelihood"),
        "The same with `best`": partial(first_run, "--distribution", "best"),
        "`lotfit serve`, empty cache, until ready": serve,
        "`lotfit --help`": partial(python, *lotfit, "--help"),
    }
    times = race(runners, rounds=1)
    base = times["Importing JAX and polars"]
    rows = [(name, f"{seconds:.2f}", f"{seconds / base:.1f}") for name, seconds in times.items()]
    table(["", "Seconds", "Ratio"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
