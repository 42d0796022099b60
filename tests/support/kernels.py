"""Find every program that lotfit can launch, by watching jobs that use every feature."""

from unittest import mock

import numpy as np

import lotfit
from lotfit.batch import cache, device
from lotfit.fleets import standard_fleet


def use_everything():
    for lots in (3, 1000):
        fleet = standard_fleet(sizes=np.full(lots, 60))
        lotfit.fit(lotfit.Lots(fleet.time, failed=fleet.failed, sizes=fleet.sizes), b_life=[1, 2])


def every_program():
    """One program for each kernel and choice of its static arguments."""
    with mock.patch.object(device, "compiled", wraps=cache.compiled) as watched:
        use_everything()
    programs = [call.args[0] for call in watched.call_args_list]
    return list({(program.kernel, program.static): program for program in programs}.values())
