"""Make up lots, and work out their answers in mpmath, without lotfit.

    python scripts/make_references.py    # writes tests/data/made_up.json, in a few minutes

SciPy comes near each answer, starting from the truth. Then mpmath solves the defining equations to
30 digits: score = 0 for an estimate, and deviance = chi-square for a likelihood bound.
"""

import json
from pathlib import Path

import mpmath as mp
import numpy as np
from scipy import optimize, stats

mp.mp.dps = 40
CHI_SQUARE = 2 * mp.erfinv(mp.mpf("0.95")) ** 2
SHAPE, SCALE, AGE = 1.7, 1000.0, 600.0
# The distribution function, density and quantile of Z, in ln T = ln(scale) + Z / shape.
FAMILIES = {
    "weibull": (
        lambda z: -mp.expm1(-mp.exp(z)),
        lambda z: mp.exp(z - mp.exp(z)),
        lambda p: mp.log(-mp.log1p(-p)),
    ),
    "lognormal": (mp.ncdf, mp.npdf, lambda p: mp.sqrt(2) * mp.erfinv(2 * p - 1)),
    "loglogistic": (
        lambda z: 1 / (1 + mp.exp(-z)),
        lambda z: 1 / (2 + 2 * mp.cosh(z)),
        lambda p: mp.log(p / (1 - p)),
    ),
}


def make_up(seed, units, mixed, share=1.0):
    """Columns for `Lots`. `mixed` adds inspections and late entry."""
    random = np.random.default_rng(seed)
    life = np.where(random.random(units) < share, SCALE * random.weibull(SHAPE, units), np.inf)
    stop = random.uniform(500, 2000 / share, units).round(-2)
    rows = []
    for age, end in zip(life.round(1), stop, strict=True):
        entry = mixed * random.choice([0.0, 0.0, 150.0])
        if age <= entry:
            continue
        below = min(age, end) // 300 * 300
        if age > end:
            rows.append((end, "right", 0, entry))
        elif not mixed or random.random() < 0.4:
            rows.append((age, "failed", 0, entry))
        else:
            rows.append(
                (below, "interval", below + 300, entry) if below else (300, "left", 0, entry)
            )
    distinct = sorted(set(rows))
    columns = zip(
        ("time", "status", "time_upper", "entry"), zip(*distinct, strict=True), strict=True
    )
    return dict(columns) | {"count": [rows.count(row) for row in distinct]}


def log_likelihood(lot, family, shape, scale, share=1):
    cdf, pdf, _ = FAMILIES[family]

    def failed_by(age):
        return share * cdf(shape * mp.log(age / scale)) if age else 0

    total = 0
    for time, status, upper, entry, count in zip(*lot.values(), strict=True):
        if status == "failed":
            chance = share * pdf(shape * mp.log(time / scale)) * shape / time
        elif status == "right":
            chance = 1 - failed_by(time)
        elif status == "left":
            chance = failed_by(time) - failed_by(entry)
        else:
            chance = failed_by(upper) - failed_by(time)
        total += count * mp.log(chance / (1 - failed_by(entry)))
    return total


def slopes(function, point):
    return [mp.diff(function, point, order) for order in np.eye(len(point), dtype=int).tolist()]


def roughly_highest(function, start):
    def loss(point):
        value = function(*map(mp.mpf, point))
        return -float(value) if isinstance(value, mp.mpf) else np.inf

    options = {"xatol": 1e-4, "fatol": 1e-7}
    found = optimize.minimize(loss, np.array(start, float), method="Nelder-Mead", options=options)
    return found.x.tolist(), -found.fun


def likelihood_bound(held, best, highest, side):
    """`held(psi, *nuisance)` is the log-likelihood, which is `highest` at the point `best`."""
    psi, *nuisance = best
    while True:
        psi += side * 0.04
        nuisance, value = roughly_highest(lambda *rest, psi=psi: held(psi, *rest), nuisance)
        if 2 * (highest - value) > CHI_SQUARE:
            break

    def equations(*point):
        return [2 * (highest - held(*point)) - CHI_SQUARE, *slopes(held, point)[1:]]

    return mp.findroot(equations, [psi, *nuisance], tol=1e-60)[0]


def by_likelihood(lot, family, share=None):
    cdf, _, quantile = FAMILIES[family]

    def natural(log_shape, log_scale, *odds):
        return mp.exp(log_shape), mp.exp(log_scale), *(1 / (1 + mp.exp(-each)) for each in odds)

    def value(*point):
        return log_likelihood(lot, family, *natural(*point))

    def through(log_age, failed, log_shape, *odds):
        """The log-likelihood of the curve by which a share has `failed` at that age."""
        among = failed * (1 + mp.exp(-odds[0])) if odds else failed
        return value(log_shape, log_age - quantile(among) / mp.exp(log_shape), *odds)

    truth = [np.log(SHAPE), np.log(SCALE), *([np.log(share / (1 - share))] if share else [])]
    best = list(mp.findroot(lambda *at: slopes(value, at), roughly_highest(value, truth)[0]))
    (u, v, *odds), highest, estimate = best, value(*best), natural(*best)
    shape, scale, can_fail = (*estimate, 1)[:3]
    b10 = v + quantile(mp.mpf("0.1") / can_fail) / shape
    z = quantile(can_fail * cdf(shape * mp.log(AGE / scale)))
    profiles = {
        "shape": (value, best, mp.exp),
        "scale": (lambda v, u, *odds: value(u, v, *odds), [v, u, *odds], mp.exp),
        "b10": (lambda x, *rest: through(x, mp.mpf("0.1"), *rest), [b10, u, *odds], mp.exp),
        f"reliability_{AGE:g}": (
            lambda z, *rest: through(mp.log(AGE), cdf(z), *rest),
            [z, u, *odds],
            lambda z: 1 - cdf(z),
        ),
    }
    if odds:
        profiles["share"] = (
            lambda w, u, v: value(u, v, w),
            [*odds, u, v],
            lambda w: natural(0, 0, w)[2],
        )
    answer = {"log_likelihood": highest}
    for name, (held, at, inverse) in profiles.items():
        ends = sorted(inverse(likelihood_bound(held, at, highest, side)) for side in (-1, 1))
        answer |= {name: inverse(at[0]), f"{name}_lower": ends[0], f"{name}_upper": ends[1]}

    def curve(i, j):
        order = np.bincount([i, j], minlength=len(best)).tolist()
        return mp.diff(lambda *at: log_likelihood(lot, family, *at), estimate, order)

    size, names = range(len(best)), ("shape", "scale", "share")
    covariance = mp.matrix([[-curve(i, j) for i in size] for j in size]) ** -1
    for i, j in zip(*np.triu_indices(len(best)), strict=True):
        answer[f"var_{names[i]}" if i == j else f"cov_{names[i]}_{names[j]}"] = covariance[i, j]
    return answer


def by_ranks(lot, family, y_on_x):
    """Johnson's adjusted ranks, Benard's positions, and least squares."""
    rows = zip(lot["time"], lot["status"], lot["count"], strict=True)
    units = sorted((time, status) for time, status, count in rows for _ in range(count))
    n, rank, points = len(units), mp.mpf(0), []
    for before, (time, status) in enumerate(units):
        if status == "failed":
            rank += (n + 1 - rank) / (n + 1 - before)
            position = (rank - mp.mpf("0.3")) / (n + mp.mpf("0.4"))
            points.append((mp.log(time), FAMILIES[family][2](position)))
    x, z = np.transpose(points)
    dx, dz = x - x.mean(), z - z.mean()
    shape = dx @ dz / (dx @ dx) if y_on_x else dz @ dz / (dx @ dz)
    correlation = dx @ dz / mp.sqrt((dx @ dx) * (dz @ dz))
    return {
        "shape": shape,
        "scale": mp.exp(x.mean() - z.mean() / shape),
        "plot_correlation": correlation,
    }


def cases(lots):
    bounded = {"bounds": "likelihood", "reliability_at": [AGE]}
    for family in FAMILIES:
        for name in ("simple", "mixed"):
            yield name, {"distribution": family, **bounded}, by_likelihood(lots[name], family)
        for method in ("rank", "rank-y"):
            answer = by_ranks(lots["simple"], family, method == "rank-y")
            yield "simple", {"distribution": family, "method": method}, answer
    for name in ("simple defective", "mixed defective"):
        yield name, {"model": "defective", **bounded}, by_likelihood(lots[name], "weibull", 0.4)


if __name__ == "__main__":
    assert abs(CHI_SQUARE - stats.chi2.ppf(0.95, 1)) < 1e-12
    lots = {
        "simple": make_up(1, 16, mixed=False),
        "mixed": make_up(2, 24, mixed=True),
        "simple defective": make_up(3, 60, mixed=False, share=0.4),
        "mixed defective": make_up(4, 70, mixed=True, share=0.4),
    }
    answers = [
        {"lot": lot, "options": given, "answer": answer} for lot, given, answer in cases(lots)
    ]
    lines = (
        ",\n".join(json.dumps(each, default=float) for each in part) for part in ([lots], answers)
    )
    path = Path(__file__).parents[1] / "tests/data/made_up.json"
    path.write_text('{{"lots":\n{},\n"cases": [\n{}\n]}}\n'.format(*lines))
