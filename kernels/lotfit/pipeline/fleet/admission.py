"""Which lots a fleet's model takes in, and what its summary says of the others."""

import numpy as np

from lotfit.data.faults import without_zeros
from lotfit.data.ragged import Ragged
from lotfit.declarations.options import Options
from lotfit.declarations.outcomes import Outcome
from lotfit.declarations.remarks import Remark
from lotfit.pipeline.results import ResultBuilder
from lotfit.text.wording import counted


def refuse_empty(lots: Ragged, results: ResultBuilder) -> Ragged:
    """The screened lots that have units. The others are refused."""
    empty = results.units[lots.index] == 0
    results.refuse(lots.index[empty], Remark.EMPTY, "This lot has no units, and was left out.")
    return lots[~empty]


def left_out(lots: Ragged, results: ResultBuilder, options: Options, effect: str) -> str:
    """Sentences on the lots that were not admitted, whose alerts would otherwise just vanish.

    `effect` says what that means for them, such as "not forecast".
    """
    if not (refused := ~results.ok).any():
        return ""
    tally = np.bincount(results.outcomes[refused])
    causes = ", ".join(f"{n:,} {Outcome(k).name.lower()}" for k, n in enumerate(tally) if n)
    failures = int(results.failures[refused].sum(dtype=float))
    text = (
        f"Left out, and so {effect}: {counted(int(refused.sum()), 'lot')} "
        f"with {counted(failures, 'failure')} ({causes}). Each one's message has the cause."
    )
    # The second result of `without_zeros` has an entry for each lot with failures at age 0.
    if not options.drop_zeros and (zeros := len(without_zeros(lots[refused].compacted())[1])):
        text += f" Failures at age 0 are in {zeros:,} of them: `drop_zeros` leaves out just those."
    return text
