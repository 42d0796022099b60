"""What the words of a header speak of. `hints` has the rules that make a role of them."""

import re
from typing import Literal

from lotfit.text.vocabulary import says, words

Event = Literal["begins", "fails", "ends"]


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


UNITS = {
    spelling: spellings.split()[0]
    for spellings in (
        "seconds second sec secs",
        "minutes minute min mins",
        "hours hour hr hrs h",
        "days day",
        "weeks week wks",
        "months month",
        "years year yrs",
        "kilometers kilometres kilometer km kms",
        "miles mile mi mileage",
        "cycles cycle",
        "kilocycles kcycles",
        "megacycles",
        "revolutions revs",
        "operations actuations",
        "landings flights",
    )
    for spelling in spellings.split()
}
SCALES = word_set("hundred hundreds thousand thousands million millions k")
AGES = word_set("time times t age life lifetime lifetimes duration ttf futime odometer distance")
LINKS = word_set("of to in at on or the until since")
UNFAILED = word_set("censor censored censoring cens suspension suspensions suspended")
_SURVIVORS = word_set(
    "censored susp suspended suspension suspensions survived surviving survivor survivors survival "
    "running working operating active intact remaining unfailed alive pass passed good ok runout "
    "runouts lost pulled removed removals withdrawn withdrawals retired scrapped censor cens"
)
# These tell whatever other words stand beside them.
_SURELY_SURVIVORS = word_set("unfailed suspended suspensions censored survived survivors withdrawn")
_EXAMINED = word_set("tested inspected checked examined exposed shipped sold installed trials")
_AT_RISK = word_set("service test risk fleet sample size installed base total population")
FAILURES = word_set("failed failure failures fail event events dead death died")
_FAILED = FAILURES | word_set(
    "fails deaths returned returns claims defects faulty defective broken ttf return"
)
COUNTS = word_set("count counts cnt qty quantity freq frequency")
ABOUT_COUNTS = word_set(
    "number num no n of in state group unit units item items parts specimens sample"
)
TALLIES = word_set(
    "units items parts pieces pcs specimens samples devices vehicles drives systems total amt "
    "multiplicity replicates volume nobs nfail"
)
LABELS = word_set("id name no nr num number code")
_SERIALS = word_set("serial serials sn vin imei seriennummer serie")
# Things that may have one life or many, one after another.
_THINGS = word_set(
    "unit asset specimen id tag system machine equipment device vehicle engine aircraft plane "
    "truck bus car pump turbine motor compressor disk drive item sample subject host "
    "maschine anlage fahrzeug gerat equipo maquina equipement"
)
STRESSES = word_set("temp temperature voltage volts stress load humidity pressure")
_DATUM = re.compile(
    r"[-+<>]?[.,]?\d[\d.,\uff0e:/ '-]*([eE][-+]?\d+|\+)?|\*"
    r"|\d{4}-\d\d-\d\d[T ]\d\d:.*"
)
# The stems of words for what happens to a unit: it begins service, it fails, or it leaves
# otherwise.
_BEGINS = re.compile(
    r"\b(install|ship|sold|sale|deliver|commission|purchase|start|begin|fitted|fitment|buil[dt]|"
    r"manufactur|mfg|produc|deploy|activat|regist|dispatch|in service|inservice|laid|"
    r"mount|in$|on$|from$)"
)
_FAILS = re.compile(r"\b(fail|return|claim|repair|rma|broke|burst|died|death|defect)")
_ENDS = re.compile(
    r"\b(end|stop|remov|replac|retire|scrap|decommission|last|censor|suspen|exit|out$|off$|to$)"
)
_TWINS = (
    ("lower", "upper"),
    ("low", "high"),
    ("lo", "hi"),
    ("left", "right"),
    ("from", "to"),
    ("lb", "ub"),
    ("start", "end"),
    ("begin", "end"),
    ("of", "at"),  # de and à
)


def plain_words(header: str) -> list[str]:
    """Its words without remarks in brackets, unless those tell the role."""
    header = re.sub(r"(?i)[(\[] *(lower|upper|entry|start|end|stop) *[)\]]", r" \1 ", header)
    return words(re.sub(r"\(.*?\)|\[.*?\]", " ", header)) or words(header)


def unit_of(header: str) -> str:
    found = words(header)
    if set(found) & UNITS.keys() - {"min"}:  # as in `Min Hours`
        found = [word for word in found if word != "min"]
    scales = [word.removesuffix("s") for word in found if word in SCALES or word == "1000"]
    units = sorted({UNITS[word] for word in found if word in UNITS})
    return " ".join(scales + units)


def names_modes(header: str) -> bool:
    said = set(words(header))
    rest = said - FAILURES - word_set("of code")
    return len(rest) == 1 and rest <= word_set(
        "mode modes cause mechanism ausfallart ausfallursache"
    )


def event_of(header: str) -> Event | None:
    """Whether it names where a unit's service `begins`, where it `fails` or where it `ends`."""
    text = " ".join(word for word in plain_words(header) if word != "date" and word not in UNITS)
    kinds: dict[Event, re.Pattern[str]] = {"fails": _FAILS, "begins": _BEGINS, "ends": _ENDS}
    if re.search(r"\b(out of|end of|last)\b", text) and not _FAILS.search(text):
        return "ends"
    return next((kind for kind, pattern in kinds.items() if pattern.search(text)), None)


def speaks_of_dates(header: str) -> bool:
    said = set(words(header))
    if re.search("date|datum|jahr\\b", header.lower()) or said & word_set("date year yr month"):
        return True
    plain = said & (AGES | UNITS.keys() | word_set("start begin end stop from to in out on off"))
    return event_of(header) is not None and not plain and not speaks_of_counts(header)


def speaks_of_ages(header: str) -> bool:
    return bool(set(words(header)) & (AGES | UNITS.keys() | {"meter", "odo", "since"})) or bool(
        re.search(r"(stunden|dauer|zeit|zyklen)\b|hours|cycles|uptime|runtime", header.lower())
    )


def speaks_of_counts(header: str) -> bool:
    said = set(words(header))
    return bool(
        said & (COUNTS | TALLIES - {"total"} | word_set("n number num no nb nbr nr stk affected"))
    )


def tallies_units(header: str) -> bool:
    """Whether it counts units, and not something that happens to one, nor all that there are."""
    said = set(words(header))
    units = TALLIES - {"total", "volume"} | word_set("affected many qty quantity")
    return bool(said & units) and not said & (_EXAMINED | _AT_RISK | {"per"})


def names_serials(header: str) -> bool:
    said = words(header)
    return said == ["s", "n"] or bool(set(said) & _SERIALS and not set(said) & {"lot", "batch"})


def names_units(header: str) -> bool:
    """Whether it names things by a serial number, an id or the like."""
    last = [word for word in words(header) if word not in LABELS - {"id"}][-1:]
    is_numbered = words(header)[-2:] == ["units", "number"]  # as foreign compounds come out
    is_other = says(r"\b(per|lot|batch|time|cost|price)\b", header)
    return names_serials(header) or (bool(set(last) & _THINGS or is_numbered) and not is_other)


def names_kinds(header: str) -> bool:
    """Whether it sorts units into kinds, and so does not name them."""
    kinds = (
        "design|material|type|kind|class|supplier|vendor|brand|make|treat|condition|level|version"
    )
    return says(
        f"{kinds}|variant|method|process|mode|cause|defect|fault|reason|comment|remark|note|site|region",
        header,
    )


def speaks_of_gaps(header: str) -> bool:
    """Whether its ages begin anew at each repair."""
    return says(
        r"\b(between|tbf|gaps?|inter\w*|since (the )?(last|prev\w*)|zwischen|entre)\b", header
    )


def speaks_of_stoppages(header: str) -> bool:
    return says(
        r"down|outage|repair|stop|duration|\btrip|\blost|ttr\b|stillstand|arret|parada", header
    )


def speaks_of_stress(header: str) -> bool:
    return bool(set(words(header)) & STRESSES)


def reads_a_meter(header: str) -> bool:
    return bool(set(words(header)) & word_set("odometer odo meter hourmeter smu counter reading"))


def speaks_of_failures(header: str) -> bool:
    said = set(words(header))
    return bool(said & _FAILED) and not said & (UNFAILED | {"unfailed"})


def are_twins(lower: str, upper: str) -> bool:
    """Whether they differ only as the two ends of an interval do."""
    one, other = words(lower), words(upper)
    if one[:1] in (["previous"], ["prior"], ["prev"]):
        return one[1:] in (other, other[1:] * (other[:1] in (["this"], ["current"])))
    differing = [pair for pair in zip(one, other, strict=False) if pair[0] != pair[1]]
    return len(one) == len(other) and len(differing) == 1 and differing[0] in _TWINS


def one_means_running(header: str) -> bool:
    """Whether "yes" does. Under `censor`, tools disagree about 1."""
    rest = set(words(header)) - word_set("is still was indicator flag right y n yes no")
    return len(rest) == 1 and rest <= _SURVIVORS - word_set("censor cens survival")


def counts_only_failures(header: str) -> bool:
    said = set(words(header))
    return bool(said & FAILURES) and not said & UNFAILED


def one_means_failed(header: str) -> bool:
    """A remark such as `(0 = yes)` may say otherwise, so a header with one is never trusted."""
    said = set(words(header))
    rest = said - word_set("is has observed indicator flag")
    if not said & {"0", "1"} and "=" not in header:
        rest -= word_set("y n yes no ja nein oui non si or")
    # Such as `pack_failed`, but not `Number Failed`.
    of_a_thing = len(rest) == 2 and words(header)[-1] == "failed" and not speaks_of_counts(header)
    return of_a_thing or (len(rest) == 1 and rest <= word_set("failed failure event dead"))


def speaks_of_survivors(header: str) -> bool:
    said = set(words(header))
    return bool(said & UNFAILED) or {"f", "s"} <= said


def other_units(header: str) -> str | None:
    """What a header may say of units beside the failed: their `ages`, `survivors` or `total`."""
    said = set(words(header))
    said -= COUNTS | ABOUT_COUNTS - {"no"} | TALLIES - {"total"} | {"still", "right"}
    ages = said & (AGES | UNITS.keys() | SCALES)
    if ages:  # `Operating Hours` are any unit's
        rest = said - ages - LINKS - {"operating", "remaining", "test", "current"}
        return "ages" if rest and rest <= _SURVIVORS | UNFAILED else None
    said -= word_set("at the end of in during interval")
    rest = said - {"no"}
    only = rest - {"test"} and rest <= _SURVIVORS | {"test"} and words(header) != ["running", "no"]
    if only or (rest & _SURELY_SURVIVORS and not rest & (_FAILED | {"left", "reason", "code"})):
        return "survivors"
    whole = rest - {"on", "start", "entering", "beginning"}
    at_risk = whole <= _AT_RISK if whole else speaks_of_counts(header) or rest == {"entering"}
    return "total" if rest and (rest <= _EXAMINED or at_risk) else None


def is_datum(cell: str) -> bool:
    return _DATUM.fullmatch(cell.strip()) is not None


def is_nonzero(cell: str) -> bool:
    """Whether it is a datum other than 0 or an open end."""
    return is_datum(cell) and bool(cell.strip("0.,*"))
