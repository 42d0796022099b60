"""How long the command takes on a small file, against importing JAX and polars."""

import os
import subprocess
import sys
import tempfile

from benchmarks.timing import race, table


def python(*arguments: str, cache: str = "") -> None:
    environment = os.environ | {"LOTFIT_CACHE_DIR": cache}
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)


if __name__ == "__main__":
    fit = ("-m", "lotfit_service", "fit", sys.argv[1])
    with tempfile.TemporaryDirectory() as folder:
        runners = {
            "Importing JAX and polars": lambda: python("-c", "import jax, polars"),
            "`lotfit fit`, warm cache": lambda: python(*fit, cache=folder),
            "`lotfit fit`, first run ever": lambda: python(
                *fit, cache=tempfile.mkdtemp(dir=folder)
            ),
            "`lotfit --help`": lambda: python("-m", "lotfit_service", "--help"),
        }
        times = race(runners, rounds=3)
    base = times["Importing JAX and polars"]
    table(
        ["", "Seconds", "Ratio"],
        [(name, f"{t:.2f}", f"{t / base:.1f}") for name, t in times.items()],
    )
