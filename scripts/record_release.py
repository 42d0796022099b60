"""Record what a release computes and pickles: `python scripts/record_release.py FOLDER`.

Run it with that release installed. `tests/test_release.py` holds every later one to the record.
"""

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
]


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


def from_files() -> dict[str, lotfit.Lots]:
    """These remember their files' lines, for the messages about bad rows."""
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        rows = "A,5,failed B,soon,failed A,9,failed C,0,failed C,-4,right D,0,failed D,3,failed"
        Path("a.csv").write_text("\n".join(["lot,time,status", *rows.split(), "D,4,right"]))
        Path("b.csv").write_text("lot,time,status\nA,12,right\nE,3,unsure\nF,2,failed,extra\n")
        return {"one file": read_lots("a.csv"), "two files": read_lots(["a.csv", "b.csv"])}


def record(folder: Path) -> None:
    lots = {"simple": made_up(False, (0.7, 4)), "mixed": made_up(True, (0.7, 4))}
    lots |= {"fleet": made_up(False, (2, 2)), **from_files()}
    stored, results = {"lots": lots}, []
    for function, name, options in CALLS:
        fits = getattr(lotfit, function)(lots[name], **options)
        stored.setdefault(type(fits).__name__, {len(results): fits})
        columns = {column: fits[column].tolist() for column in fits.columns}
        call = {"function": function, "lots": name, "options": options}
        results.append(call | {"columns": columns, "summary": getattr(fits, "summary", None)})
    (folder / "objects.pickle").write_bytes(pickle.dumps(stored))
    (folder / "results.json.gz").write_bytes(gzip.compress(json.dumps(results).encode(), mtime=0))


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
