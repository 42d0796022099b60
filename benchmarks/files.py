"""`lotfit fit` on the standard fleet as CSV, against polars alone. Start-up is left out.

python -m benchmarks.files
"""

import contextlib
import io
import tempfile
from pathlib import Path

import polars as pl

from benchmarks.timing import race, table
from lotfit_service import read_lots
from lotfit_service.cli import app


def command(*arguments: object) -> None:
    with contextlib.redirect_stderr(io.StringIO()):
        app(list(map(str, arguments)), standalone_mode=False)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        fleet, out = Path(folder, "fleet.csv"), Path(folder, "results.csv")
        command("simulate", "-o", fleet)
        command("fit", fleet, "-o", out)
        results = pl.read_csv(out)

        def polars_alone() -> None:
            pl.read_csv(fleet)
            results.write_csv(out)

        runners = {
            "polars: read the rows, write the results": polars_alone,
            "`lotfit fit`": lambda: command("fit", fleet, "-o", out),
            "`read_lots` alone": lambda: read_lots(fleet),
        }
        best = race(runners, rounds=5)
    floor = next(iter(best.values()))
    rows = [(name, f"{seconds:.2f}", f"{seconds / floor:.1f}") for name, seconds in best.items()]
    table(["", "Seconds", "Times polars"], rows)


if __name__ == "__main__":
    main()
