"""The log posterior of a pooled fleet, whatever its curve in age.

    ln H(t) of a lot = the curve's ln H(t) + x'b + u

x holds the lot's terms, and u is its log frailty. A *point* holds the curve's parameters, then b,
then ln spread and the log odds of an outlier. If the curve expects exp(y) failures of a lot that
has r, the lot's log-likelihood is

    (ln of the curve's hazards at its failures - r y) + `frailty.integral` at r and y + x'b

The first part is what the lot's ages say of the curve's form; the second, how its rate compares.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats
from lotfit.estimation.dense import Local
from lotfit.models import frailty
from lotfit.pipeline.kinds import Kind, fast_over_kinds, over_kinds
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device
from lotfit.runtime.workers import in_parallel

# ln spread and the log odds have standard normal priors about these. They matter in a small fleet,
# and they keep the spread of identical lots off 0, where each lot's bounds would have no width.
USUAL_FRAILTY = np.log([0.5, 0.03])


@dataclass(frozen=True)
class Slab:
    """A run of the fleet's lots, and the device that works on it."""

    device: Device
    lots: Ragged
    results: ResultBuilder
    design: Floats  # (coefficients, lots): x, by the lots' `index`

    @property
    def failures(self) -> Floats:
        return self.results.failures[self.lots.index].astype(np.float64)

    @property
    def terms(self) -> Floats:
        """(coefficients, lots): x."""
        return self.design[:, self.lots.index]

    @property
    def inspected(self) -> bool:
        """Whether any of its lots has left or interval rows."""
        return bool((self.lots.kinds & int(Kind.INSPECTED)).any())

    def over_rows(self, kernel: Callable[..., Any], *each: Any) -> Any:
        """The kernel's result for each lot. Unless the rows are few, they repay more widths."""
        over = over_kinds if self.device.is_small(self.lots) else fast_over_kinds
        return over(self.device, kernel, self.lots, *each)


class Expected(NamedTuple):
    """What a curve says of a slab's lots. Derivatives are in the curve's own parameters."""

    failures: Floats  # r
    y: Floats
    slopes: Floats  # (parameters, lots), of y
    form: float  # the sum of the first part of the lots' log-likelihoods
    score: Floats  # of that
    hessian: Callable[[Floats], Floats]  # of that and of the lots' y, given a weight for each


class Curve(Protocol):
    size: int  # its number of parameters

    def expected(self, k: int, parameters: Floats) -> Expected:
        """What it says of slab k's lots."""


class Fleet(NamedTuple):
    slabs: Sequence[Slab]
    curve: Curve
    term_prior: Floats  # the precision of b's normal prior, about 0
    share: float = 1.0  # of the fleet that these slabs hold, and so of the priors

    def standing(self, k: int, point: Floats) -> tuple[Expected, Floats, Floats]:
        """What the curve expects of slab k's lots; y + x'b; and its slopes in the curve's and b."""
        size, terms = self.curve.size, self.slabs[k].terms
        at = self.curve.expected(k, point[:size])
        return at, at.y + point[size:-2] @ terms, np.vstack([at.slopes, terms])

    def frailties(self, k: int, point: Floats) -> tuple[frailty.Posterior[Floats], Floats, Floats]:
        """The posterior of each u in slab k, with what `standing` gives after its first result."""
        at, y, slopes = self.standing(k, point)
        return (
            self.slabs[k].device.over_values(frailty.posterior, at.failures, y, *point[-2:]),
            y,
            slopes,
        )

    def log_ratios(self, point: Floats) -> list[Floats]:
        """Each lot's x'b and posterior median of u together, slab by slab."""

        def of_slab(k: int) -> Floats:
            explained = point[self.curve.size : -2] @ self.slabs[k].terms
            return np.asarray(explained + self.frailties(k, point)[0].median)

        return in_parallel(of_slab, range(len(self.slabs)))

    def log_posterior(self, point: Floats) -> Local:
        """The lots' log-likelihoods and the log prior, near this point."""
        size, precision = self.curve.size, np.zeros((len(point), len(point)))
        precision[size:-2, size:-2], precision[-2:, -2:] = self.term_prior, np.eye(2)
        from_prior = point - np.pad(USUAL_FRAILTY, (len(point) - 2, 0))
        pull = self.share * precision @ from_prior
        parts = in_parallel(lambda k: self._of_slab(k, point), range(len(self.slabs)))
        parts.append(Local(-from_prior @ pull / 2, -pull, self.share * precision))
        return Local._make(np.sum(each, axis=0) for each in zip(*parts, strict=True))

    @np.errstate(all="ignore")  # odd ages may overflow, which shows in the result
    def _of_slab(self, k: int, point: Floats) -> Local:
        (at, y, slopes), size = self.standing(k, point), self.curve.size
        # Each lot's derivatives are in its y (0), in ln spread (1) and in the log odds (2).
        lots = self.slabs[k].device.over_values(frailty.integral, at.failures, y, *point[-2:])
        first, second = lots.gradient, lots.hessian
        mixed = slopes @ np.transpose([second[0, 1], second[0, 2]])
        own = [[second[min(i, j), max(i, j)].sum() for j in (1, 2)] for i in (1, 2)]
        hessian = np.block([[(slopes * second[0, 0]) @ slopes.T, mixed], [mixed.T, np.array(own)]])
        hessian[:size, :size] += at.hessian(first[0])
        score = np.append(slopes @ first[0], [first[1].sum(), first[2].sum()])
        score[:size] += at.score
        return Local(at.form + lots.value.sum(), score, -hessian)


class Fit(NamedTuple):
    """A fleet at the maximum of its posterior."""

    fleet: Fleet
    point: Floats
    covariance: Floats

    @property
    def spread(self) -> float:
        """The standard deviation of ordinary lots' log frailties."""
        return math.sqrt(frailty.capped_variance(math.exp(2 * self.point[-2])))

    @property
    def outlier_share(self) -> float:
        return 1 / (1 + math.exp(-self.point[-1]))
