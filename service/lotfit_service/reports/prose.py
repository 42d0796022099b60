"""Remarks as a report says them. Its reader has no options to set, and may know no statistics."""

from collections.abc import Iterable

from lotfit.declarations.outcomes import EXPLANATIONS, Outcome
from lotfit.declarations.remarks import Remark, code_of

STEADY = (
    "Conditions stay as they have been. Real fleets rise and fall with the calendar, and on them "
    "such bounds held about half the time. With the dates on which units were new, lotfit forecast "
    "allows for that."
)
# In place of a remark's own meaning. An empty one is left to the analyst's notes.
_PLAIN = {
    Remark.BAD_ROW: "The data have a row that cannot be right.",
    Remark.NO_FAILURES: "No unit failed, so nothing can be estimated from these units alone.",
    Remark.LEVEL_ABSENT: "No unit was tested at the use condition's level.",
    Remark.UNSUITABLE_ROWS: "The chosen method cannot use some of these rows.",
    Remark.MISFIT: "The usual life curve clearly does not fit these failures.",
    Remark.CUT_OFF: (
        "Failures stop abruptly at one age. If later ones are not recorded, as after a warranty, "
        "this report was not told so, and its lives and forecasts are too good."
    ),
    Remark.FORECAST_IS_FLEXIBLE: "So the forecast follows the failures' own curve in age.",
    Remark.BETTER_MODEL: "",
    Remark.TERMS_MISFIT: "The model of stress does not describe all the levels tested.",
    Remark.LOTS_LEFT_OUT: "Some lots have no units or impossible data, and are left out of this.",
    Remark.SEVERAL_SHAPES: "The lots do not all age alike, so comparing them may mislead.",
    Remark.SPREAD_TOO_WIDE: "The lots differ so much that they may not be one product.",
    Remark.SPREAD_ASSUMED: "There are too few lots or failures to tell how much lots differ.",
    Remark.RISING: "Lately there have been clearly more failures than the units' ages explain.",
    Remark.FALLING: "Lately there have been clearly fewer failures than the units' ages explain.",
    Remark.MAYBE_LATE_CLAIMS: "That may only be claims that have yet to arrive.",
    Remark.POOR_RECORD: "Made at earlier dates, this forecast often missed. Do not rely on it.",
    Remark.SHORT_HISTORY: "The forecast looks further ahead than the data go back.",
    Remark.NOT_SEEN_LATELY: "Many units have not been seen lately, and are taken to be in service.",
}
SENTENCES = {
    **{
        code_of(status): "These failures alone give no estimate."
        for status, (outcome, _) in EXPLANATIONS.items()
        if outcome != Outcome.OK
    },
    **{code_of(remark): _PLAIN.get(remark, remark.meaning) for remark in Remark},
}


def plainly(remarks: Iterable[str]) -> list[str]:
    """A sentence for each of the codes in these remarks, without repeats."""
    codes = (code for each in remarks for code in each.split())
    return [text for text in dict.fromkeys(SENTENCES.get(code, "") for code in codes) if text]
