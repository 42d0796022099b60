"""For whoever has a GPU: the self-check, agreement with the CPU, and the speed table."""

import argparse
import sys

import numpy as np

import lotfit
from benchmarks import speed
from benchmarks.timing import table
from lotfit.data.samples import standard_fleet
from lotfit.declarations.conflicts import parse_options
from lotfit.fitting import fit_on
from lotfit.pipeline.selfcheck import check_the_rest, self_check
from lotfit.runtime.buckets import GPU_PLAN
from lotfit.runtime.device import Device, find_devices

TOLERANCE = 1e-9
COLUMNS = ("shape", "scale", "shape_upper", "b10_lower", "var_scale", "log_likelihood")


def difference(devices: list[Device], lots: lotfit.Lots, **options: object) -> float:
    """The largest relative one from the CPU's results; infinite if other numbers are absent."""
    fits = fit_on(devices, lots, parse_options(options)), lotfit.fit(lots, device="cpu", **options)
    ours, theirs = (np.array([each[name] for name in COLUMNS]) for each in fits)
    if (np.isnan(ours) != np.isnan(theirs)).any():
        return np.inf
    return float(np.abs(ours / theirs - 1)[np.isfinite(theirs)].max())


def main(devices: list[Device]) -> None:
    for device in devices:
        self_check(device)
        check_the_rest(device)
        print(f"The self-check passed on {device}.\n")
    fleet = standard_fleet(sizes=np.full(5000, 60))
    lots = speed.as_lots(fleet)
    found = {
        "Default fit": difference(devices, lots),
        "Lognormal": difference(devices, lots, distribution="lognormal"),
        "Likelihood bounds": difference(devices, lots, bounds="likelihood"),
        **{name: difference(devices, each) for name, each in speed.other_fleets(fleet).items()},
    }
    table(["Job", "Differs from the CPU by"], [(name, f"{d:.0e}") for name, d in found.items()])
    if max(found.values()) > TOLERANCE:
        sys.exit(f"These devices differ from the CPU by more than {TOLERANCE}.")
    speed.jobs()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rehearse", action="store_true", help="Run the GPU's plan on the CPU.")
    if parser.parse_args().rehearse:
        main([Device(find_devices("cpu")[0].jax_device, GPU_PLAN)])
    else:
        try:
            gpus = list(find_devices("gpu"))
        except ValueError as error:
            sys.exit(str(error))
        main(gpus)
