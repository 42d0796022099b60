"""Datasets with answers that others computed to 40 digits."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from lotfit import Lots

ROOT = Path(__file__).parents[2]
REAL = ROOT.parent / "shared/data/real"
HARD = ROOT / "tests/data/hard.csv"
MODELS = ROOT.parent / "shared/data/models"
MADE_UP = json.loads((ROOT / "tests/data/made_up.json").read_text())  # scripts/make_references.py

needs_real = pytest.mark.skipif(
    not REAL.is_dir(), reason="the public datasets belong to others, and ../shared is absent"
)


def load(path):
    """Without lotfit's own file reader."""
    with open(path, newline="") as file:
        rows = list(csv.DictReader(file))
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    for name in columns.keys() - {"lot", "status", "mode"}:
        columns[name] = [float(cell or "nan") for cell in columns[name]]
    return Lots(**columns)


def datasets():
    """Test parameters: each file, and its answers by lot."""
    found = [pytest.param(HARD, json.loads(HARD.with_suffix(".json").read_text()), id="hard")]
    if not REAL.is_dir():
        return [*found, pytest.param(None, None, id="real", marks=needs_real)]
    answers = json.loads((REAL / "expected.json").read_text())
    return found + [pytest.param(REAL / f"{name}.csv", answers[name], id=name) for name in answers]


def row(fits, lot):
    index = fits["lot"].tolist().index(lot) if isinstance(lot, str) else lot
    return {name: fits[name][index] for name in fits.columns}


def assert_same(got, wanted, rtol=1e-9):
    assert got.columns == wanted.columns
    for name in wanted.columns:
        if wanted[name].dtype.kind == "f":
            # A covariance may be near zero, so it is measured against the variances.
            size = np.nan_to_num(wanted["scale"]) if name == "cov_shape_scale" else 0
            close = np.isclose(got[name], wanted[name], rtol, rtol * 1e-3 * size, equal_nan=True)
            assert close.all(), (name, got[name][~close][:3], wanted[name][~close][:3])
        else:
            assert got[name].tolist() == wanted[name].tolist(), name
