"""The textbook likelihood in mpmath, at 150 digits. It shares nothing with the kernels."""

from collections.abc import Callable
from typing import Any

import mpmath as mp

from lotfit.data.ragged import Ragged
from lotfit.declarations.rows import Status

DIGITS = 150


def _normal_hazard(z: Any) -> Any:
    return -mp.log1p(-mp.ncdf(z)) if z < 0 else -mp.log(mp.ncdf(-z))


# The cumulative hazard, and the log hazard.
FAMILIES = {
    "weibull": (mp.exp, lambda z: z),
    "lognormal": (_normal_hazard, lambda z: mp.log(mp.npdf(z)) + _normal_hazard(z)),
    "loglogistic": (lambda z: mp.log1p(mp.exp(z)), lambda z: -mp.log1p(mp.exp(-z))),
}


def log_likelihood(lot: Ragged, family: str) -> Callable[[Any, Any], Any]:
    """As a function of ln(shape) and ln(scale). Call it inside `mp.workdps(DIGITS)`."""
    cumulative, log_hazard = FAMILIES[family]
    names = ("time", "status", "count", "time_upper", "entry")
    rows = list(zip(*(lot.filled(name).tolist() for name in names), strict=True))

    def value(log_shape: Any, log_scale: Any) -> Any:
        def z(age: float) -> Any:
            return mp.exp(log_shape) * (mp.log(age) - log_scale)

        def gathered(start: float, stop: float) -> Any:
            if stop <= start:
                return 0
            return cumulative(z(stop)) - (cumulative(z(start)) if start > 0 else 0)

        total = mp.mpf(0)
        for time, status, count, upper, entry in rows:
            if status == Status.LEFT:
                time, upper = entry, time
            total -= count * gathered(entry, time)
            if status == Status.FAILED:
                total += count * (log_hazard(z(time)) + log_shape - mp.log(time))
            elif status in (Status.LEFT, Status.INTERVAL):
                total += count * mp.log(-mp.expm1(-min(gathered(max(time, entry), upper), 1000)))
        return total

    return value


def maximum(value: Callable[[Any, Any], Any], u: Any, v: Any) -> tuple[Any, Any, Any, Any]:
    """Newton's method from (u, v): the maximum's place, its value and the inverse information."""
    h = mp.mpf(10) ** -40
    for _ in range(12):
        at = {(i, j): value(u + i * h, v + j * h) for i in (-1, 0, 1) for j in (-1, 0, 1)}
        slope = mp.matrix([at[1, 0] - at[-1, 0], at[0, 1] - at[0, -1]]) / (2 * h)
        uu, vv = (at[i, j] - 2 * at[0, 0] + at[-i, -j] for i, j in ((1, 0), (0, 1)))
        uv = (at[1, 1] - at[1, -1] - at[-1, 1] + at[-1, -1]) / 4
        covariance = mp.matrix([[-vv, uv], [uv, -uu]]) * h**2 / (uu * vv - uv**2)
        step = covariance * slope
        if uu < 0 and uu * vv > uv**2 and abs(step[0]) + abs(step[1]) * mp.exp(u) < 1e-20:
            return u, v, at[0, 0], covariance
        u, v = u + step[0], v + step[1]
    raise ArithmeticError("no maximum near the start")


def disagreement(lot: Ragged, family: str, fit: dict[str, Any]) -> float:
    """The worst relative error in a fit's shape, scale, log-likelihood and covariance."""
    with mp.workdps(DIGITS):
        ours = mp.log(fit["shape"]), mp.log(fit["scale"])
        try:
            u, v, value, covariance = maximum(log_likelihood(lot, family), *ours)
        except ArithmeticError:
            return float("inf")
        errors = [
            ours[0] - u,
            ours[1] - v,
            (fit["log_likelihood"] - value) / (1 + abs(value)),
            fit["var_shape"] / mp.exp(2 * u) / covariance[0, 0] - 1,
        ]
        if 1e-300 < fit["var_scale"] < 1e300:
            size = mp.sqrt(covariance[0, 0] * covariance[1, 1])
            errors.append(fit["var_scale"] / mp.exp(2 * v) / covariance[1, 1] - 1)
            errors.append((fit["cov_shape_scale"] / mp.exp(u + v) - covariance[0, 1]) / size)
        return float(max(map(abs, errors)))
