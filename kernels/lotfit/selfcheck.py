"""Prove on the device itself that the kernels find the maximum, and the right covariance."""

import numpy as np

from lotfit.batch.device import Device
from lotfit.core import plain
from lotfit.fitting import fit_on
from lotfit.fleets import standard_fleet
from lotfit.lots import Lots
from lotfit.options import Options

_TOLERANCE = 1e-8


def self_check(device: Device) -> None:
    """Raise RuntimeError unless fits agree with autodiff of the plain log-likelihood."""
    fleet = standard_fleet(sizes=np.arange(30, 46))
    lots = Lots(fleet.time, failed=fleet.failed, sizes=fleet.sizes)
    if not (error := disagreement(device, lots, Options())) < _TOLERANCE:
        raise RuntimeError(
            f"the self-check failed on {device}: fits differ from autodiff by {error:.1e}"
        )


def disagreement(device: Device, lots: Lots, options: Options) -> float:
    """The worst relative error of maximum, log-likelihood and covariance; NaN if a fit fails."""
    fits = fit_on([device], lots, options)
    value, *slopes, aa, ab, bb = device.over_rows(
        plain.derivatives, lots._rows, fits["shape"], fits["scale"]
    )
    covariance = np.array([[-bb, ab], [ab, -aa]]) / (aa * bb - ab**2)
    errors = np.sqrt(np.abs([covariance[0, 0], covariance[1, 1]]))
    differences = (
        (fits.covariance.T - covariance) / (errors * errors[:, None]),
        slopes * errors,
        (fits["log_likelihood"] - value) / (1 + np.abs(value)),
    )
    return float(np.max([np.abs(difference).max() for difference in differences]))
