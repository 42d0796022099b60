"""What a status means, however it is spelled."""

import re
import unicodedata

from lotfit.declarations.rows import Status
from lotfit.text.vocabulary import words

# How Minitab, R, SAS, JMP and databases write a missing value.
BLANKS = ("", *"* na n/a nan null none . - \u2022 \\n <na> \u2013 \u2014".split(" "))  # noqa: SIM905
# In a column of statuses, these three are as likely to be codes.
_BLANKS = set(BLANKS) - {"-", "*", "none"}
_SPELLINGS = {
    Status.FAILED: "failed, failure, fail, fails, failures, exact, exact failure, f, dead, died, "
    "death, event, broken, uncensored, not censored, in failure, breakdown, returned",
    Status.RIGHT: "right, right censored, censored, censor, cens, suspended, suspension, suspend, "
    "susp, survived, survivor, surviving, s, c, r, rc, running, still running, alive, working, "
    "operating, in service, active, unfailed, ok, runout, run out, pass, passed, intact, good, "
    "en service, functional, in use, not returned, in operating, in operation, operational",
    Status.REMOVED: "removed, removal, withdrawn, withdrawal, retired, scrapped, decommissioned, "
    "lost, preventive, preventative",
    Status.LEFT: "left, left censored, l, lc",
    Status.INTERVAL: "interval, interval censored, i, ic",
}
MEANINGS = {word: int(code) for code, text in _SPELLINGS.items() for word in text.split(", ")}
_TRUTHS = dict.fromkeys(("true", "yes", "y", "t", "wahr", "vrai", "ja", "oui", "si", "sí"), "1")
_TRUTHS |= dict.fromkeys(("false", "no", "n", "falsch", "faux", "nein", "non"), "0")


def meaning(cell: str) -> int | None:
    return MEANINGS.get(status_key(cell))


def status_key(cell: str) -> str:
    """One spelling for all that say the same: "" for a blank, and "1" and "0" for truths."""
    text = unicodedata.normalize("NFKC", cell).strip().casefold()
    text = "" if text in _BLANKS else re.sub(r"(?<=\d)[.,]0+$", "", text)
    text = re.sub(r"(?<=[a-z])[\s_-]+", " ", text).removesuffix(".")
    english = " ".join(words(text)) if text.replace(" ", "").isalpha() else text
    return english if english in MEANINGS else _TRUTHS.get(text, text)
