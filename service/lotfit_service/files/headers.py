"""What a header says about its column, and which row is the header."""

import re
from collections.abc import Sequence

from lotfit_service.files.choices import Choices


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


UNITS = {
    spelling: spellings.split()[0]
    for spellings in (
        "seconds second sec secs",
        "minutes minute min mins",
        "hours hour hr hrs h stunden heures horas",
        "days day tage jours",
        "weeks week wks",
        "months month",
        "years year yrs",
        "kilometers kilometres kilometer km kms",
        "miles mile mi mileage",
        "cycles cycle zyklen",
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
_AGES = _set("time times t age life lifetime lifetimes duration ttf futime odometer distance zeit")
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
    "runouts lost removed removals withdrawn withdrawals retired scrapped"
)
_EXAMINED = _set("tested inspected checked examined exposed shipped sold installed trials")
_AT_RISK = _set("service test risk fleet sample size installed base total population")
_ENTRY = _set("entry entered truncation truncated trunc")
_FAILURES = _set("failed failure failures fail event events dead death died")
_STATUSES = _UNFAILED | _FAILURES | _set("status state c outcome zensur zustand")
_ABOUT_STATUSES = _set("indicator ind flag code type is has observed unit f s or right y n 0 1")
_COUNTS = _set("count counts cnt qty quantity freq frequency anzahl")
_ABOUT_COUNTS = _set("number num no n of in state group unit units item items parts specimens")
_TALLIES = _set(
    "units items parts pieces pcs specimens samples devices vehicles drives systems total amt "
    "multiplicity replicates volume menge stückzahl stück nombre quantité cantidad nobs nfail"
)
_EARLIER = _set(
    "initial prior previous starting start begin beginning install installed installation "
    "purchase delivery enrollment enrolment baseline first"
)
_LOTS = _set("lot lots batch subset charge chargennummer los losnummer lote")
_ABOUT_LOTS = _set("production manufacturing mfg wafer supplier vendor material build ref 1")
_GROUPS = _set("group model product population cohort dataset")
_LABELS = _set("id name no nr num number code")
_IDS = _set("serial sn s n unit item specimen sample row index obs observation unnamed 0") | _LABELS
_PARTIES = _set("vin dealer customer region country plant site operator technician")
# Databases and R run words together, as in LOTID and tstart.
_GLUED = re.compile(
    r"\b(lot|batch|subset|group|serial)(id|no|nr|num|number|code|name)\b"
    r"|\b(t|time|age)(start|stop|end|entry|exit|lower|upper)\b"
    r"|\b(start|stop|end|entry|exit|trunc|fail|failure)(time|age|hours)\b"
)
_STRESSES = _set("temp temperature voltage volts stress load humidity pressure")
_DATUM = re.compile(r"[-+]?[.,]?\d[\d.,:/ '-]*([eE][-+]?\d+)?|\*")


def words(header: str) -> list[str]:
    """`timeUpper`, `Time.Upper` and `TIME_UPPER` are all the same two words."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", header.replace("#", " number "))
    spaced = spaced.casefold().replace("_", " ")
    return re.findall(r"\w+", _GLUED.sub(lambda m: " ".join(filter(None, m.groups())), spaced))


def _plain(header: str) -> list[str]:
    """Without remarks in brackets, unless they tell the role."""
    header = re.sub(r"(?i)[(\[] *(lower|upper|entry|start|end|stop) *[)\]]", r" \1 ", header)
    return words(re.sub(r"\(.*?\)|\[.*?\]", " ", header)) or words(header)


def unit_of(header: str) -> str:
    found = words(header)
    if set(found) & UNITS.keys() - {"min"}:  # as in `Min Hours`
        found = [word for word in found if word != "min"]
    scales = [word.removesuffix("s") for word in found if word in _SCALES or word == "1000"]
    return " ".join(scales + sorted({UNITS[word] for word in found if word in UNITS}))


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
    if not ages and (said & _COUNTS or counted or name in ("n", "units")):
        if "hz" in " ".join(words(header)):
            return "aside"
        # `Error count` and `Number of repairs` count something, but perhaps not units.
        plainly = said <= _COUNTS | _ABOUT_COUNTS | _UNFAILED | _FAILURES and not unit_of(header)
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


def counts_only_failures(header: str) -> bool:
    said = set(words(header))
    return bool(said & _FAILURES) and not said & _UNFAILED


def one_means_failed(header: str) -> bool:
    """A remark such as `(0 = yes)` may say otherwise, so a header with one is never trusted."""
    said = set(words(header))
    rest = said - _set("is has observed indicator flag")
    return len(rest) == 1 and rest <= _set("failed failure event dead")


def speaks_of_survivors(header: str) -> bool:
    said = set(words(header))
    return bool(said & _UNFAILED) or {"f", "s"} <= said


def other_units(header: str) -> str | None:
    """What a header may say of units beside the failed: their `ages`, `survivors` or `total`."""
    said = set(words(re.sub(r"(?i)\b(not|non)[\W_]*fail\w*", "unfailed", header)))
    said -= _COUNTS | _ABOUT_COUNTS - {"no"} | _TALLIES - {"total"} | {"still", "right"}
    ages = said & (_AGES | UNITS.keys() | _SCALES)
    if ages:  # `Operating Hours` are any unit's
        rest = said - ages - _LINKS - {"operating", "remaining"}
        return "ages" if rest and rest <= _SURVIVORS | _UNFAILED else None
    if (rest := said - {"no"}) and rest <= _SURVIVORS and words(header) != ["running", "no"]:
        return "survivors"
    return "total" if rest and (rest <= _EXAMINED or rest - {"on", "at"} <= _AT_RISK) else None


def is_datum(cell: str) -> bool:
    return _DATUM.fullmatch(cell.strip()) is not None


def is_nonzero(cell: str) -> bool:
    """Whether it is a datum other than 0 or an open end."""
    return is_datum(cell) and bool(cell.strip("0.,*"))


def find_header(rows: Sequence[Sequence[str]], choices: Choices) -> tuple[int, int]:
    """The header among a file's first rows, or -1 for none, and how many columns it explains."""
    named = {name.casefold().strip() for _, name in choices.named}
    filled = [[cell.strip() for cell in row if cell.strip()] for row in rows]
    data = [any(map(is_datum, row)) for row in filled]
    # A title may hold a number or two, but five such rows that are all alike are the data.
    stop = next(
        (
            k
            for k in range(len(rows) - 4)
            if all(data[k : k + 5])
            and len({len(row) for row in filled[k : k + 5]}) == 1
            and len(filled[k]) >= max(map(len, filled))
        ),
        len(rows),
    )

    def merit(k: int) -> tuple[int, int]:
        known = [c for c in filled[k] if c.casefold() in named or role_of(c) not in (None, "aside")]
        return len(known) - sum(map(is_datum, filled[k])), len(filled[k])

    best = max(range(stop), key=merit, default=-1)
    widest = max((len(row) for row, datum in zip(filled, data, strict=True) if datum), default=0)
    if best >= 0 and merit(best)[0] > 0 and (len(filled[best]) > 1 or widest <= 1):
        return best, merit(best)[0]
    # Nothing is familiar: take the last row of words above the first full row of data.
    first = next((k for k, row in enumerate(filled) if data[k] and 2 * len(row) > widest), stop)
    last = max((k for k in range(first) if filled[k] and not data[k]), default=-1)
    return last, 0 if last < 0 else merit(last)[0]
