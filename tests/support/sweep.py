"""The cases of the sweep, generated from the declarations, and made-up lots for them.

A *form* is a job with a way to estimate: a model, a method, a threshold or terms. The cases cover
every pair of a form, a family, a kind of bounds and a kind of row that can go together, and every
value of every other option with each form. So a new word or option joins them by being declared.
"""

import functools
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

import lotfit
from lotfit.data.running import MANY_PERIODS
from lotfit.declarations.conflicts import parse_options
from lotfit.declarations.options import DECLARED
from lotfit.declarations.values import Choice, Switch
from lotfit.pipeline.compare import screened
from lotfit.pipeline.suitability import suitable

JOBS = tuple(dict.fromkeys(job for each in DECLARED.values() for job in each.jobs))
FORM = ("model", "method", "threshold", "terms")
# A value for each option that is neither a choice of words nor a switch.
EXAMPLES = {
    "terms": ("log(load)",),
    "at": ("load=1",),
    "shape": 2.0,
    "confidence": 0.8,
    "simulations": 100,
    "seed": 3,
    "b_life": (1.0, 10.0),
    "reliability_at": (400.0,),
    "residual_life_at": (300.0,),
    "horizon": 200.0,
    "periods": 2,
    "warranty": 1500.0,
    "as_of": 1200.0,
    "observed_until": 900.0,
    "cost": 3.0,
    "backtests": 1,
    "worse_than": 1.5,
    "false_discovery": 0.2,
}
FURTHER_EXAMPLES = {"periods": (MANY_PERIODS,)}  # which take another path
# Each kind of row, by its statuses and its further columns.
ROWS = {
    "censored": ("failed", "right", "removed"),
    "inspected": ("failed", "right", "left", "interval", "time_upper"),
    "truncated": ("failed", "right", "entry"),
    "everything": ("failed", "right", "left", "interval", "time_upper", "entry", "count"),
    "counted": ("failed", "right", "count"),
    "complete": ("failed",),
}
DISTINCT_ROWS, DISTINCT_LOTS = 30, 3


class Case(NamedTuple):
    job: str
    rows: str
    options: dict

    def __str__(self):
        return " ".join([self.job, self.rows, *(f"{k}={v}" for k, v in self.options.items())])


def values_of(name):
    """The default first."""
    kind, default = DECLARED[name].kind, DECLARED[name].default
    if isinstance(kind, Choice):
        return kind.words
    if isinstance(kind, Switch):
        return False, True
    return default, EXAMPLES[name], *FURTHER_EXAMPLES.get(name, ())


def made_lots(rows, copies, merged, unlike=False, load_by_lot=False):
    """A lot for each number of `copies` of its rows, which are apart or `merged` in counts.

    `unlike` gives the lots different scales and shapes. `load_by_lot` gives each one load.
    """
    in_a_row = 2 if "count" in ROWS[rows] else 1
    parts = []
    for lot, times in enumerate(copies):
        columns = _distinct_rows(rows, lot % DISTINCT_LOTS)
        if unlike:
            ages = columns.keys() & {"time", "time_upper", "entry"}
            columns = columns | {
                name: 300 * (columns[name] / 300) ** (1 + lot % 3 / 2) for name in ages
            }
        if load_by_lot:
            columns = columns | {"load": np.full(DISTINCT_ROWS, 1 + lot % 5 / 10)}
        if not merged:
            columns = {name: np.tile(column, times) for name, column in columns.items()}
        if merged or in_a_row > 1:
            units = in_a_row * (times if merged else 1)
            columns = columns | {"count": np.full(len(columns["time"]), units)}
        parts.append(columns)
    whole = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    sizes = [len(part["time"]) for part in parts]
    return lotfit.Lots(covariates={"load": whole.pop("load")}, sizes=sizes, **whole)


@functools.cache
def _distinct_rows(rows, seed):
    """Rows that every model can fit: two modes, a minimum life, survivors and a load."""
    random, has, place = np.random.default_rng(seed), ROWS[rows], np.arange(DISTINCT_ROWS)
    is_weak, load = place % 3 == 0, np.where(place % 2, 1.0, 1.3)
    share = (place + random.uniform(0.3, 0.7, DISTINCT_ROWS)) / DISTINCT_ROWS
    time = 200 + np.where(is_weak, 300, 700) * (-np.log1p(-share)) ** (1 / 3) / load**0.3
    status = np.full(DISTINCT_ROWS, "failed", object)
    unusual = {"right": [4, 17, 26, 28, 29], "removed": [8], "left": [13], "interval": [6, 20]}
    for word in unusual.keys() & has:
        status[unusual[word]] = word
    time[28:] *= 1.4 if "right" in has else 1
    columns = {"time": time, "status": status, "load": load}
    columns["mode"] = np.where(is_weak, "flaw", "wear")
    if "time_upper" in has:
        columns["time_upper"] = 1.1 * time
    # A forecast is made at 1500, and a few failures are reported late.
    columns["start"] = np.where(status == "right", 1500 - time, 10.0 * place)
    columns["reported"] = columns["start"] + 1.1 * time + 5.0 * (place % 4)
    if "entry" in has:
        columns["entry"] = np.where(place % 4 == 1, 0.7 * time, 0)
    return columns


def _completed(job, rows, options):
    """The case, with what these options need beside them; None if they cannot go together."""
    options = {name: value for name, value in options.items() if value != DECLARED[name].default}
    if "terms" in options:
        options["at"] = EXAMPLES["at"]
    if job == "forecast" or options.keys() & {"periods", "repair"}:
        options["horizon"] = EXAMPLES["horizon"]
    if "simulated" in options.values():  # the default would only take longer
        options["simulations"] = EXAMPLES["simulations"]
    if any(job not in DECLARED[name].jobs for name in options):
        return None
    try:
        parsed = parse_options(options, job)
    except ValueError:
        return None
    lots, parsed = _probe(rows, job == "pool")._bound(parsed)
    valid, results = screened(lots._rows, parsed)
    return Case(job, rows, options) if len(suitable(valid, parsed, results)) else None


@functools.cache
def _probe(rows, is_pooled):
    return made_lots(rows, [1] * DISTINCT_LOTS, merged=False, load_by_lot=is_pooled)


@functools.cache
def cases():
    """Few cases that cover all the pairs, in order of form. The choice is greedy."""
    possible = {}
    forms = product(JOBS, product(*map(values_of, FORM)))
    for (job, form), family, bounds, rows in product(
        [(job, form) for job, form in forms if _completed(job, "complete", _named(form))],
        values_of("distribution"),
        values_of("bounds"),
        ROWS,
    ):
        options = _named(form) | {"distribution": family, "bounds": bounds}
        if case := _completed(job, rows, options):
            possible[(job, form), family, bounds, rows] = case
    pairs = {key: set(combinations(enumerate(key), 2)) for key in possible}
    uncovered, chosen = set().union(*pairs.values()), set()
    while uncovered:
        best = max(pairs, key=lambda key: len(pairs[key] & uncovered))
        uncovered -= pairs[best]
        chosen.add(best)
    by_form = {}
    for key in filter(chosen.__contains__, possible):
        by_form.setdefault(key[0], []).append(possible[key])
    return [case for form, own in by_form.items() for case in _with_other_options(form, own)]


def _named(form):
    return dict(zip(FORM, form, strict=True))


def _with_other_options(form, own):
    """A form's cases, among which every value of every other option has been dealt out."""
    job, options = form[0], _named(form[1])
    plain = _completed(job, "censored", options) or _completed(job, "complete", options)
    for name in DECLARED:
        if name in (*FORM, "at", "distribution", "bounds"):
            continue
        for value in values_of(name)[1:]:
            # A fixed shape takes the place of the usual solver, so it gets a case of its own.
            hosts = [*enumerate(own)] * (name != "shape") + [(len(own), plain)]
            for place, case in hosts:
                more = _completed(case.job, case.rows, case.options | {name: value})
                if more and case.options.get(name, value) == value:
                    own[place : place + 1] = [more]
                    break
    return own
