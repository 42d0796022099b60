"""`lotfit simulate`."""

from typing import Annotated

import typer

from lotfit_service.cli import flags


def simulate(
    lots: Annotated[int, typer.Option(min=1, max=10**7, help="How many lots.")] = 100_000,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same fleet.")] = 0,
    output: flags.Output = None,
    format: flags.Format = None,
) -> None:
    """Write a made-up fleet to try lotfit on.

    Each lot has 10 to 120 units, a Weibull shape from 0.7 to 4 and a scale of 1000. Each unit is
    suspended at an age from 500 to 2000, unless it has failed by then.
    """
    import numpy as np
    import polars as pl

    from lotfit.data.samples import standard_fleet
    from lotfit_service.files import writing

    chosen = writing.choose_format(output, format)
    writing.check_output(output)
    fleet = standard_fleet(lots, seed)
    names = "L" + pl.int_range(1, lots + 1, eager=True).cast(pl.String).str.zfill(len(str(lots)))
    table = {
        "lot": names.gather(np.repeat(np.arange(lots), fleet.sizes)),
        "time": fleet.time,
        "status": pl.Series(["right", "failed"]).gather(fleet.failed.astype(np.uint32)),
    }
    writing.write_table(pl.DataFrame(table), output, chosen, verbatim=True)
