"""Published accelerated tests, with the answers of R's survreg."""

import json
from pathlib import Path
from typing import NamedTuple

import polars as pl
from pytest import approx

from lotfit import Lots
from tests.support.references import MODELS


class Case(NamedTuple):
    path: Path
    frame: pl.DataFrame
    lots: Lots
    options: dict
    answers: dict

    @property
    def flags(self):
        terms = [f"--terms={term}" for term in self.options["terms"]]
        return terms + [f"--at={name}={value}" for name, value in self.options["at"].items()]


def published(name):
    answers = json.loads((MODELS / "regression/expected.json").read_text())[name]
    path, kinds = MODELS / f"regression/{name}.csv", answers["covariates"]
    frame = pl.read_csv(path, schema_overrides={"time_upper": float}, infer_schema_length=None)
    lots = Lots(**frame.drop(*kinds).to_dict(), covariates=frame.select(*kinds))
    terms = [
        f"{kind}({c})" if kind in ("log", "arrhenius", "factor") else c for c, kind in kinds.items()
    ]
    return Case(path, frame, lots, {"terms": terms, "at": answers["use"]}, answers)


def assert_matches(got, answers, bounds):
    ends = answers["b10_wald95" if bounds == "wald" else "b10_lr95"]
    wanted = {
        name: answers[name]
        for name in ("shape", "sigma", "b10", "log_likelihood")
        if name in answers
    }
    wanted |= dict(zip(("b10_lower", "b10_upper"), ends, strict=True))
    for label, value in answers["coefficients"].items():
        wanted |= {f"coef_{label}": value, f"se_{label}": answers["standard_errors"][label]}
    assert {name: got[name] for name in wanted} == approx(wanted, rel=1e-6)


def assert_compares(got, family):
    answers = json.loads((MODELS / "compare/expected.json").read_text())["ceramic_bearing"]
    tests = answers[family] | {"log_rank": answers["log_rank"]}
    tests["same_scale"] = tests["same_scale_given_shape"]
    for name in ("same_shape", "same_distribution", "same_scale", "log_rank"):
        wanted = [tests[name][key] for key in ("p_value", "statistic", "df")]
        found = [got[f"{key}_{name}"] for key in ("p", "statistic", "df")]
        assert found == approx(wanted, rel=1e-6, abs=0)
