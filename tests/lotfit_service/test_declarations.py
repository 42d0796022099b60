"""The wire, the command line and the docs follow the one declaration of options and columns."""

import re

import lotfit
from lotfit.spec.options import DECLARED
from lotfit.spec.rows import Status
from lotfit.spec.values import Choice
from lotfit_service.v1 import lotfit_pb2 as pb
from lotfit_service.wire.options import enum_name
from scripts import generate_protos
from tests.support.references import ROOT
from tests.support.servers import run


def test_the_wire_has_every_option_and_value():
    fields = pb.Options.DESCRIPTOR.fields_by_name
    assert set(fields) == set(DECLARED)
    for name, declared in DECLARED.items():
        if isinstance(declared.kind, Choice):
            words = ("unspecified", *declared.kind.words)
            assert set(fields[name].enum_type.values_by_name) == {enum_name(name, w) for w in words}


def test_the_wire_has_every_default_column_and_the_same_codes():
    assert set(lotfit.fit(lotfit.Lots([1, 2])).columns) < set(pb.Estimate.DESCRIPTOR.fields_by_name)
    for ours, theirs in ((lotfit.Outcome, pb.Outcome), (Status, pb.Status)):
        named = {enum_name(ours.__name__, code.name): code.value for code in ours}
        assert named == dict(theirs.items()[1:])


def test_the_command_and_the_docs_have_every_option():
    flags = run("fit", "--help").stdout + run("pool", "--help").stdout
    table = dict(re.findall(r"^\| `(\w+)` \|(.*)", (ROOT / "docs/options.md").read_text(), re.M))
    for name, declared in DECLARED.items():
        assert f"--{name.replace('_', '-')} " in flags
        assert all(f"`{word}`" in table[name] for word in getattr(declared.kind, "words", ()))
        assert name in table


def test_the_docs_have_every_default_column_and_outcome():
    named = set(re.findall(r"`(\w+)`", (ROOT / "docs/results.md").read_text()))
    assert set(lotfit.fit(lotfit.Lots([1, 2])).columns) <= named
    assert {outcome.name.lower() for outcome in lotfit.Outcome} <= named


def test_the_generated_code_is_current(tmp_path):
    generate_protos.generate(tmp_path)
    for name in ("lotfit_pb2.py", "lotfit_pb2.pyi"):
        committed = (generate_protos.PACKAGE / name).read_text()
        assert committed == (tmp_path / name).read_text(), "run `make protos`"
