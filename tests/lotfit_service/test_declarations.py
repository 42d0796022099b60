"""The wire, the command line and the docs follow the one declaration of options and columns."""

import re
import subprocess
import sys

import lotfit
from lotfit.declarations.options import DECLARED
from lotfit.declarations.rows import Status
from lotfit.declarations.values import Choice
from lotfit_service.v1 import lotfit_pb2 as pb
from lotfit_service.wire.options import enum_name
from scripts import generate_protos, generate_reference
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
    flags = "".join(run(job, "--help").stdout for job in ("fit", "pool", "forecast"))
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


def test_the_options_types_and_the_reference_are_current():
    for path, text in generate_reference.files().items():
        assert path.read_text() == text, "run `make reference`"


def test_a_type_checker_catches_a_wrong_option(tmp_path):
    calls = [
        "lotfit.fit(lots, b_life=[1, 10], at={'volts': 5}, bounds='likelihood', shape=None)",
        "lotfit.fit(lots, bounds='profile')",
        "lotfit.fit(lots, confidense=0.9)",
        "lotfit.pool(lots, method='rank')",
        "Client().fit(lots, horizon='long')",
    ]
    start = [
        "import lotfit",
        "from lotfit_service.client.blocking import Client",
        "lots: lotfit.Lots",
    ]
    # Only these modules are read, which takes seconds where JAX's types would take a minute.
    config = "[mypy]\nfollow_imports = skip\nignore_missing_imports = True\n"
    config += f"mypy_path = {ROOT}/kernels, {ROOT}/service\n"
    followed = "lotfit,lotfit.fitting,lotfit.hosting,lotfit.declarations.*,"
    followed += "lotfit_service,lotfit_service.client.*"
    (tmp_path / "mypy.ini").write_text(f"{config}[mypy-{followed}]\nfollow_imports = silent\n")
    (tmp_path / "use.py").write_text("\n".join(start + calls))
    command = [sys.executable, "-m", "mypy", "use.py"]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert re.findall(r"use.py:(\d+): error", said) == ["5", "6", "7", "8"], said
