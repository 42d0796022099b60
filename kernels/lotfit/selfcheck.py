"""Prove on the device itself that the kernels find the maximum, and the right covariance."""

import numpy as np

from lotfit.batch.buckets import SMALL_JOB_ROWS
from lotfit.batch.device import Device
from lotfit.core import reference
from lotfit.fitting import fit_on
from lotfit.lots import Lots
from lotfit.options import Options
from lotfit.samples import standard_fleet
from lotfit.stages.kinds import classify, over_kinds
from lotfit.status import WORDS

_TOLERANCE = 1e-8


def self_check(device: Device) -> None:
    """Raise RuntimeError unless both Weibull solvers agree with autodiff, in bulk too."""
    errors = [disagreement(device, sample_lots(mixed), "weibull") for mixed in (False, True)]
    if not (error := np.max([*errors, _bulk_disagreement(device)])) < _TOLERANCE:
        raise RuntimeError(
            f"the self-check failed on {device}: fits differ from autodiff by {error:.1e}"
        )


def _bulk_disagreement(device: Device) -> float:
    """A large job takes another kernel and layout. Its lots must get what a small job gives."""
    time, failed, sizes, _ = standard_fleet(sizes=np.arange(33, 49))
    copies = SMALL_JOB_ROWS // len(time) + 1
    jobs = (
        Lots(np.tile(time, n), failed=np.tile(failed, n), sizes=np.tile(sizes, n))
        for n in (1, copies)
    )
    small, large = (fit_on([device], lots, Options()) for lots in jobs)
    ratios = [
        large[name] / np.tile(small[name], copies)
        for name in ("shape", "scale", "var_shape", "var_scale", "log_likelihood")
    ]
    return float(np.abs(np.array(ratios) - 1).max())


def sample_lots(mixed: bool) -> Lots:
    """Seeded lots, each followed by a row of NaN with count 0. `mixed` adds every kind of row."""
    time, failed, sizes, _ = standard_fleet(sizes=np.arange(33, 49))
    random = np.random.default_rng(0)
    count = random.integers(1, 4, len(time))
    time[np.cumsum(sizes) - 1], count[np.cumsum(sizes) - 1] = np.nan, 0
    if not mixed:
        return Lots(time, failed=failed, count=count, sizes=sizes)
    status = random.choice(list(WORDS), len(time), p=[0.3, 0.2, 0.1, 0.1, 0.3])
    upper = time * (1 + 10 ** random.uniform(-3.5, 0, len(time)))
    entry = time * np.maximum(random.uniform(-0.5, 0.5, len(time)), 0)
    return Lots(time, status=status, count=count, time_upper=upper, entry=entry, sizes=sizes)


def disagreement(device: Device, lots: Lots, family: str) -> float:
    """The worst relative error of maximum, log-likelihood and covariance; NaN if a fit fails."""
    fits = fit_on([device], lots, Options(distribution=family))
    value, *slopes, aa, ab, bb = over_kinds(
        device,
        reference.derivatives,
        classify(lots._rows),
        fits["shape"],
        fits["scale"],
        family=family,
    )
    covariance = np.array([[-bb, ab], [ab, -aa]]) / (aa * bb - ab**2)
    errors = np.sqrt(np.abs([covariance[0, 0], covariance[1, 1]]))
    differences = (
        (fits.covariance.T - covariance) / (errors * errors[:, None]),
        slopes * errors,
        (fits["log_likelihood"] - value) / (1 + np.abs(value)),
    )
    return float(np.max([np.abs(difference).max() for difference in differences]))
