"""Find every program that lotfit can launch, by watching jobs that use every feature."""

from unittest import mock

import numpy as np

import lotfit
from lotfit.data.samples import standard_fleet
from lotfit.models.family import FAMILIES
from lotfit.pipeline.selfcheck import sample_lots
from lotfit.runtime import cache, device
from tests.support.papers import ZAIONTZ


def use_everything():
    for lots in (3, 1000):
        fleet = standard_fleet(sizes=np.full(lots, 60))
        lotfit.fit(lotfit.Lots(fleet.time, failed=fleet.failed, sizes=fleet.sizes), b_life=[1, 2])
        lotfit.fit(lotfit.Lots(fleet.time, failed=fleet.failed, sizes=fleet.sizes))
    for family in FAMILIES:
        for rows in ("inspected", "mixed"):
            lots = lotfit.Lots._of(sample_lots(rows), range(16))
            lotfit.fit(lots, distribution=family, reliability_at=[1], bounds="likelihood")
    unfailed = lotfit.Lots([1, 2], failed=[0, 1], sizes=[1, 1])
    lotfit.fit(unfailed, shape=2, parameters="gamma-theta")
    lots = lotfit.Lots(**ZAIONTZ)
    lotfit.fit(lots, bounds="simulated", correction="johnson", simulations=300)
    lotfit.fit(lots, shape=2, bounds="exact")
    lotfit.fit(lots, correction="rba", residual_life_at=[1], sample_moments=True)
    for options in ({"method": "rank"}, {"method": "rank", "threshold": True}):
        lotfit.fit(lots, **options)
    lotfit.fit(lots, model="defective", bounds="likelihood", horizon=1)
    lotfit.pool(lots, horizon=1)
    inspected = lotfit.Lots._of(sample_lots("inspected"), range(16))
    lotfit.fit(inspected, horizon=1, periods=2)
    for run in (lotfit.fit, lotfit.pool):
        run(inspected, model="flexible", horizon=1, periods=2)
    parts = lotfit.Lots([1, 2, 3, 4, 5, 60, 70, 80, 90, 100], count=[2] * 10)
    lotfit.fit(parts, model="mixture")
    lotfit.fit(parts, threshold=True)
    modes = lotfit.Lots([1, 2, 3, 4, 5], failed=[1, 1, 1, 1, 0], mode=list("ababa"))
    lotfit.fit(modes, model="competing", reliability_at=[1], horizon=1)
    loaded = lotfit.Lots([1, 2, 3, 4, 5, 6, 7, 8], covariates={"load": [1, 2] * 4})
    lotfit.fit(loaded, terms=["load"], at={"load": 0}, bounds="likelihood", horizon=1)
    for repair in ("replace", "minimal"):
        lotfit.fit(lots, horizon=100, repair=repair)
    status = ["failed", "interval", "right"]
    dated = lotfit.Lots([1, 2, 4], status=status, time_upper=[0, 3, 0], start=[1, 0, 0])
    lotfit.forecast(dated, horizon=1, repair="replace")
    for start in ("menon", "moments"):
        lotfit.iterate(lots, start=start)


def every_program():
    """One program for each kernel and choice of its static arguments."""
    with mock.patch.object(device, "compiled", wraps=cache.compiled) as watched:
        use_everything()
    programs = [call.args[0] for call in watched.call_args_list]
    return list({(program.kernel, program.static): program for program in programs}.values())
