"""What a header says about its column."""

import re
from functools import lru_cache

from lotfit.text.vocabulary import words


def _set(text: str) -> frozenset[str]:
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
_SCALES = _set("hundred hundreds thousand thousands million millions k")
# Alone, these are more often a part of a date than an age.
_CALENDAR = _set("second minute min hour h day week month year")
_AGES = _set("time times t age life lifetime lifetimes duration ttf futime odometer distance")
_LINKS = _set("of to in at on or the until since")
_UNFAILED = _set("censor censored censoring cens suspension suspensions suspended")
_ABOUT_AGES = _set(
    "failure failures fail failed event f s state operating operation running run service survival "
    "test total use usage elapsed observed power flight engine count number interval bound limit "
    "exit death"
)
_LOWER, _UPPER = (
    _set("lower low lo left l start begin from"),
    _set("upper high hi right u r end stop"),
)
_SURVIVORS = _set(
    "censored susp suspended suspension suspensions survived surviving survivor survivors survival "
    "running working operating active intact remaining unfailed alive pass passed good ok runout "
    "runouts lost pulled removed removals withdrawn withdrawals retired scrapped censor cens"
)
# These tell whatever other words stand beside them.
_SURELY_SURVIVORS = _set("unfailed suspended suspensions censored survived survivors withdrawn")
_EXAMINED = _set("tested inspected checked examined exposed shipped sold installed trials")
_AT_RISK = _set("service test risk fleet sample size installed base total population")
_ENTRY = _set("entry entered truncation truncated trunc")
_FAILURES = _set("failed failure failures fail event events dead death died")
_FAILED = _FAILURES | _set("fails deaths returned returns claims defects broken ttf return")
_STATUSES = _UNFAILED | _FAILURES | _set("status state c outcome")
_ABOUT_STATUSES = _set(
    "yes no indicator ind flag code type is has observed unit f s or right y n 0 1"
)
_COUNTS = _set("count counts cnt qty quantity freq frequency")
_ABOUT_COUNTS = _set(
    "number num no n of in state group unit units item items parts specimens sample"
)
_TALLIES = _set(
    "units items parts pieces pcs specimens samples devices vehicles drives systems total amt "
    "multiplicity replicates volume nobs nfail"
)
_EARLIER = _set(
    "initial prior previous starting start begin beginning install installed installation "
    "purchase delivery enrollment enrolment baseline first"
)
_LOTS = _set("lot lots batch subset charge los")
_ABOUT_LOTS = _set("production manufacturing mfg wafer supplier vendor material build ref 1")
_GROUPS = _set("group model product population cohort dataset")
_LABELS = _set("id name no nr num number code")
_IDS = _set("serial sn s n unit item specimen sample row index obs observation unnamed 0") | _LABELS
_UNIT_NAMES = _set("serial sn unit specimen asset vin")
_PARTIES = _set("vin dealer customer region country plant site operator technician")
_STRESSES = _set("temp temperature voltage volts stress load humidity pressure")
_DATUM = re.compile(r"[-+<>]?[.,]?\d[\d.,\uff0e:/ '-]*([eE][-+]?\d+|\+)?|\*")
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


def _plain(header: str) -> list[str]:
    """Without remarks in brackets, unless they tell the role."""
    header = re.sub(r"(?i)[(\[] *(lower|upper|entry|start|end|stop) *[)\]]", r" \1 ", header)
    return words(re.sub(r"\(.*?\)|\[.*?\]", " ", header)) or words(header)


def unit_of(header: str) -> str:
    found = words(header)
    if set(found) & UNITS.keys() - {"min"}:  # as in `Min Hours`
        found = [word for word in found if word != "min"]
    scales = [word.removesuffix("s") for word in found if word in _SCALES or word == "1000"]
    units = sorted({UNITS[word] for word in found if word in UNITS})
    return " ".join(scales + units)


@lru_cache(maxsize=4096)
def role_of(header: str) -> str | None:
    """The role that a header suggests.

    Beyond the roles of `Lots`: `lower` and `upper` are the ends of a span, `group` is a lot if
    nothing else is, `weight` might be a count, `earlier` an entry age and `family` a lot,
    `truncation` says which rows are truncated, and `aside` cannot be the status.
    """
    plain = _plain(header)
    said, name = set(plain), " ".join(plain)
    if said & {"date", "dates"}:
        return "family" if "code" in said and said & _LOTS else None
    if said & _ENTRY and not said & {"id", "by", "no", "number"}:
        return "truncation" if said & {"indicator", "ind", "flag", "type", "status"} else "entry"
    if name in ("last inspected", "last inspection", "last inspection time", "time1", "from"):
        return "lower"
    if name in ("time2", "to"):
        return "upper"
    ages = said & (_AGES | UNITS.keys())
    rest = said - ages - _SCALES - _LINKS - _ABOUT_AGES - _UNFAILED
    if ages or (rest and not said & _STATUSES):
        if rest and rest <= _LOWER:
            return "lower"
        if rest and rest <= _UPPER:
            return "upper"
    if (ages and not rest and name not in _CALENDAR) or name == "exit":
        return "time"
    if (
        (ages and said & _EARLIER)
        or (said & {"last", "previous"} and said & _set("good ok inspected inspection checked"))
        or name in ("t0", "time0", "age0", "t 0", "time 0")
    ):
        return "earlier"
    if said & _LOTS and said <= _LOTS | _LABELS | _ABOUT_LOTS:
        return "lot"
    if (said & _GROUPS and said <= _GROUPS | _LABELS) or name in ("part number", "part no"):
        return "group"
    counted = re.match(r"(number|num|no|n) (of|in|units|items|failed|failures|susp|cens)", name)
    if not ages and (said & _COUNTS or counted or name in ("n", "units", "how many")):
        if "hz" in " ".join(words(header)):
            return "aside"
        # `Error count` and `Number of repairs` count something, but perhaps not units.
        plainly = said - {
            "how",
            "many",
        } <= _COUNTS | _ABOUT_COUNTS | _UNFAILED | _FAILURES and not unit_of(header)
        return "count" if plainly else "weight"
    if name in ("f s", "f or s", "s f") or (
        said & _STATUSES and said <= _STATUSES | _ABOUT_STATUSES
    ):
        return "status"
    if said & _set("censor censored censoring"):  # such as `Left Censored`
        return "status"
    if name in ("weight", "weights", "wt", "w", "amount", "number", "num"):
        return "weight"
    if said & _STRESSES or said & _set("cost costs price"):
        return "aside"
    if not ages and (
        (said & _TALLIES and ("total" not in said or said <= _TALLIES))
        or name.endswith("at risk")
        or name in ("sample size", "group size", "n obs", "n risk", "n event")
    ):
        return "weight"
    if said & (_LOTS - {"charge"} | {"group", "cohort"}) and not said & {"size", "age"}:
        return "family"
    return "aside" if said <= _IDS | _PARTIES else None


def names_modes(header: str) -> bool:
    said = set(words(header))
    rest = said - _FAILURES - _set("of code")
    return len(rest) == 1 and rest <= _set("mode modes cause mechanism ausfallart ausfallursache")


def event_of(header: str) -> str | None:
    """Whether it names where a unit's service `begins`, where it `fails` or where it `ends`."""
    text = " ".join(word for word in _plain(header) if word != "date" and word not in UNITS)
    kinds = {"fails": _FAILS, "begins": _BEGINS, "ends": _ENDS}
    if re.search(r"\b(out of|end of|last)\b", text) and not _FAILS.search(text):
        return "ends"
    return next((kind for kind, pattern in kinds.items() if pattern.search(text)), None)


def speaks_of_dates(header: str) -> bool:
    said = set(words(header))
    if re.search("date|datum|jahr\\b", header.lower()) or said & _set("date year yr month"):
        return True
    plain = said & (_AGES | UNITS.keys() | _set("start begin end stop from to in out on off"))
    return event_of(header) is not None and not plain and not speaks_of_counts(header)


def speaks_of_ages(header: str) -> bool:
    return bool(set(words(header)) & (_AGES | UNITS.keys() | {"meter", "odo"})) or bool(
        re.search(r"(stunden|dauer|zeit|zyklen)\b|hours|cycles|uptime|runtime", header.lower())
    )


def speaks_of_counts(header: str) -> bool:
    said = set(words(header))
    return bool(
        said & (_COUNTS | _TALLIES - {"total"} | _set("n number num no nb nbr nr stk affected"))
    )


def tallies_units(header: str) -> bool:
    """Whether it counts units, and not something that happens to one, nor all that there are."""
    said = set(words(header))
    units = _TALLIES - {"total", "volume"} | _set("affected many qty quantity")
    return bool(said & units) and not said & (_EXAMINED | _AT_RISK | {"per"})


def names_units(header: str) -> bool:
    said = set(words(header))
    return bool(said & _UNIT_NAMES) and said <= _UNIT_NAMES | _LABELS


def reads_a_meter(header: str) -> bool:
    return bool(set(words(header)) & _set("odometer odo meter hourmeter smu counter reading"))


def speaks_of_failures(header: str) -> bool:
    said = set(words(header))
    return bool(said & _FAILED) and not said & (_UNFAILED | {"unfailed"})


def are_twins(lower: str, upper: str) -> bool:
    """Whether they differ only as the two ends of an interval do."""
    one, other = words(lower), words(upper)
    if one[:1] in (["previous"], ["prior"], ["prev"]):
        return one[1:] in (other, other[1:] * (other[:1] in (["this"], ["current"])))
    differing = [pair for pair in zip(one, other, strict=False) if pair[0] != pair[1]]
    return len(one) == len(other) and len(differing) == 1 and differing[0] in _TWINS


def one_means_running(header: str) -> bool:
    """Whether "yes" does. Under `censor`, tools disagree about 1."""
    rest = set(words(header)) - _set("is still was indicator flag right y n yes no")
    return len(rest) == 1 and rest <= _SURVIVORS - _set("censor cens survival")


def counts_only_failures(header: str) -> bool:
    said = set(words(header))
    return bool(said & _FAILURES) and not said & _UNFAILED


def one_means_failed(header: str) -> bool:
    """A remark such as `(0 = yes)` may say otherwise, so a header with one is never trusted."""
    said = set(words(header))
    rest = said - _set("is has observed indicator flag")
    if not said & {"0", "1"} and "=" not in header:
        rest -= _set("y n yes no ja nein oui non si or")
    return len(rest) == 1 and rest <= _set("failed failure event dead")


def speaks_of_survivors(header: str) -> bool:
    said = set(words(header))
    return bool(said & _UNFAILED) or {"f", "s"} <= said


def other_units(header: str) -> str | None:
    """What a header may say of units beside the failed: their `ages`, `survivors` or `total`."""
    said = set(words(header))
    said -= _COUNTS | _ABOUT_COUNTS - {"no"} | _TALLIES - {"total"} | {"still", "right"}
    ages = said & (_AGES | UNITS.keys() | _SCALES)
    if ages:  # `Operating Hours` are any unit's
        rest = said - ages - _LINKS - {"operating", "remaining", "test", "current"}
        return "ages" if rest and rest <= _SURVIVORS | _UNFAILED else None
    said -= _set("at the end of in during interval")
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
