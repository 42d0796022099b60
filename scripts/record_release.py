"""Record what a release computes and pickles: `python scripts/record_release.py FOLDER`.

Run it with that release installed. `tests/test_release.py` holds every later one to the record.
"""

import contextlib
import gzip
import json
import os
import pickle
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import lotfit
from lotfit_service import read_lots

_ASKED = {"b_life": [1, 10], "reliability_at": [0, 400], "horizon": 200}
_PROFILED = {"bounds": "likelihood", "reliability_at": [400]}
_IN_PERIODS = {"periods": 2, "warranty": 1500}
_REGRESSION = {"terms": ["log(load)", "factor(maker)"], "at": {"load": 1, "maker": "A"}}
_FAMILIES = ("weibull", "exponential", "lognormal", "loglogistic")
# The function, the name of the lots, and the options.
CALLS: list[tuple[str, str, dict[str, Any]]] = [
    *(("fit", lots, {}) for lots in ("simple", "mixed", "one file", "two files")),
    ("fit", "one file", {"drop_zeros": True}),
    *(("fit", "mixed", {"distribution": name, **_ASKED}) for name in (*_FAMILIES, "best")),
    *(("fit", "mixed", {"distribution": name, **_PROFILED}) for name in _FAMILIES),
    *(("fit", "simple", {"distribution": name, **_PROFILED}) for name in _FAMILIES[:2]),
    *(
        (
            "fit",
            "simple",
            {"distribution": name, "residual_life_at": [0, 900], "sample_moments": True},
        )
        for name in _FAMILIES
    ),
    ("fit", "mixed", {"shape": 1.7, "sides": "lower", "confidence": 0.9, **_ASKED}),
    ("fit", "mixed", {"shape": 1.7, "distribution": "lognormal"}),
    ("fit", "simple", {"parameters": "gamma-theta", "correction": "johnson", "sides": "upper"}),
    ("fit", "simple", {"parameters": "mu-sigma", "correction": "rba", "bounds": "none"}),
    ("fit", "simple", {"design": "type2"}),
    *(
        ("fit", "simple", {"bounds": "simulated", "correction": "simulated", **more})
        for more in ({"reliability_at": [400]}, {"design": "type1", "simulations": 300, "seed": 4})
    ),
    *(
        ("fit", "simple", {"method": name, **_ASKED})
        for name in ("rank", "rank-y", "moments", "menon")
    ),
    ("fit", "simple", {"method": "rank", "distribution": "lognormal"}),
    (
        "fit",
        "simple",
        {
            "method": "rank",
            "threshold": True,
            "residual_life_at": [10],
            "sample_moments": True,
            **_ASKED,
        },
    ),
    ("fit", "mixed", {"method": "rank"}),
    ("pool", "fleet", {}),
    ("pool", "fleet", {"residual_life_at": [900], **_ASKED}),
    ("pool", "mixed", {"shape": 2, "horizon": 200}),
    ("iterate", "simple", {}),
    ("iterate", "mixed", {"solver": "sip", "start": "moments"}),
    ("fit", "mixed", {"check": True}),
    ("fit", "simple", {"horizon": 200, "periods": 3, "warranty": 1200}),
    *(
        ("fit", lots, {**model, **_ASKED, **_IN_PERIODS})
        for model in (
            {"model": "defective", "residual_life_at": [300]},
            {"model": "mixture", "residual_life_at": [300], "check": True},
            {"model": "competing", "check": True},
            {"model": "flexible"},
            {"threshold": True, "residual_life_at": [300], "check": True},
            {**_REGRESSION, "residual_life_at": [300], "check": True},
        )
        for lots in ("field", "mixed field")
    ),
    ("fit", "field", {"model": "defective", **_PROFILED}),
    ("fit", "field", {**_REGRESSION, **_PROFILED}),
    *(("fit", "field", {"distribution": name, **_REGRESSION}) for name in _FAMILIES[1:]),
    ("pool", "fleet", {"model": "flexible", **_ASKED, **_IN_PERIODS}),
    ("pool", "mixed field", {**_ASKED, **_IN_PERIODS}),
    *(("compare", lots, {}) for lots in ("field", "mixed field")),
    *(("nonparametric", lots, {}) for lots in ("simple", "mixed")),
]
CURVE_AGES = [0, 150, 900]


def made_up(mixed: bool, shapes: tuple[float, float]) -> lotfit.Lots:
    """Complete, type II and randomly censored lots, the smallest of which have no estimate."""
    random = np.random.default_rng(11)
    sizes = np.array([1, 1, 2, 3, *random.integers(4, 16, 20)])
    lot = np.repeat(np.arange(len(sizes)), sizes)
    life = 1000 * random.weibull(random.uniform(*shapes, len(sizes))[lot])
    stop = np.where(lot % 4 == 2, np.inf, random.uniform(300, 1500, len(lot)))
    stop[lot == 1], stop[lot == 7] = 1, np.sort(life[lot == 7])[2]
    time, status = np.minimum(life, stop), np.where(life <= stop, "failed", "right").astype(object)
    count = np.where(lot % 5 == 0, random.integers(1, 40, len(lot)), 1)
    if not mixed:
        return lotfit.Lots(time, status=status, count=count, sizes=sizes)
    other = random.choice(["left", "interval", "removed"], len(lot))
    status = np.where((lot % 3 > 0) & (random.random(len(lot)) < 0.4), other, status)
    upper = time * (1 + 10 ** random.uniform(-4, 0, len(lot)))
    entry = (lot % 2) * time * np.maximum(random.uniform(-0.5, 0.7, len(lot)), 0)
    names = [f"lot {k}" for k in lot]
    return lotfit.Lots(time, status=status, count=count, time_upper=upper, entry=entry, lot=names)


def field_data(mixed: bool) -> lotfit.Lots:
    """Lots for the richer models: two failure modes, a minimum life, a load and two makers."""
    random = np.random.default_rng(12)
    sizes = np.array([3, *random.integers(60, 120, 7)])
    lot = np.repeat(np.arange(len(sizes)), sizes)
    load, maker = random.choice([1.0, 1.2, 1.5], len(lot)), random.choice(["A", "B"], len(lot))
    is_weak = random.random(len(lot)) < np.where(lot % 2, 0.35, 0.05)
    shape, scale = np.where(is_weak, 2.5, 4.0), np.where(is_weak, 200, 1100) / load**0.5
    life = 100 + scale * random.weibull(shape)
    life[(lot == 3) & ~is_weak] = np.inf
    stop = random.uniform(600, 1800, len(lot))
    time, status = np.minimum(life, stop), np.where(life <= stop, "failed", "right").astype(object)
    columns: dict[str, Any] = {"covariates": {"load": load, "maker": maker}}
    columns["mode"] = np.where(life > stop, "", np.where(is_weak, "flaw", "wear"))
    if mixed:
        status[(life <= stop) & (lot % 3 > 0) & (random.random(len(lot)) < 0.3)] = "interval"
        columns["time_upper"] = time * random.uniform(1.01, 1.2, len(lot))
        columns["entry"] = (lot % 2) * time * np.maximum(random.uniform(-1, 0.4, len(lot)), 0)
    return lotfit.Lots(time, status=status, sizes=sizes, **columns)


def from_files() -> dict[str, lotfit.Lots]:
    """These remember their files' lines, for the messages about bad rows."""
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        rows = "A,5,failed B,soon,failed A,9,failed C,0,failed C,-4,right D,0,failed D,3,failed"
        Path("a.csv").write_text("\n".join(["lot,time,status", *rows.split(), "D,4,right"]))
        Path("b.csv").write_text("lot,time,status\nA,12,right\nE,3,unsure\nF,2,failed,extra\n")
        return {"one file": read_lots("a.csv"), "two files": read_lots(["a.csv", "b.csv"])}


def as_recorded(found: Any) -> dict[str, Any]:
    """The columns and the summary of any job's results, as plain lists and numbers."""
    if isinstance(found, dict):
        return {"columns": {}, "summary": found}
    if isinstance(found, lotfit.Fits):
        return {"columns": found.to_dict(), "summary": getattr(found, "summary", None)}
    return {"columns": found.to_dict(as_series=False), "summary": None}


def record(folder: Path) -> None:
    lots = {"simple": made_up(False, (0.7, 4)), "mixed": made_up(True, (0.7, 4))}
    lots |= {"fleet": made_up(False, (2, 2)), **from_files()}
    lots |= {"field": field_data(False), "mixed field": field_data(True)}
    stored: dict[str, dict[Any, Any]] = {"lots": lots}
    results = []
    for function, name, options in CALLS:
        found = getattr(lotfit, function)(lots[name], **options)
        call = {"function": function, "lots": name, "options": options} | as_recorded(found)
        if isinstance(found, lotfit.Fits) and function != "iterate":
            stored.setdefault(type(found).__name__, {})[len(results)] = found
            with contextlib.suppress(ValueError):  # a release may have no curves for this model
                call["curves"] = found.curves(CURVE_AGES).to_dict(as_series=False)
        results.append(call)
    for name, data in (
        ("objects.pickle.gz", pickle.dumps(stored)),
        ("results.json.gz", json.dumps(results).encode()),
    ):
        (folder / name).write_bytes(gzip.compress(data, mtime=0))


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
