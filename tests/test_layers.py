"""Imports point one way, and the service keeps to the library's public face and `hosting`."""

import ast
import graphlib
import io
import shutil
import tokenize

import pytest

import lotfit
from lotfit import hosting
from lotfit.runtime.store import source_digest, without_prose
from tests.support.references import ROOT

LIBRARY, SERVICE = ROOT / "kernels/lotfit", ROOT / "service/lotfit_service"
LAYERS = [
    "declarations",
    "text",
    "data",
    "numerics",
    "models",
    "estimation",
    "inference",
    "runtime",
    "pipeline",
]
# What the service may import besides the public names.
SHARED = ("hosting", "declarations", "text", "data")
# Of the layers below it, the runtime may use only those that know no statistics.
STATISTICS = {"models", "estimation", "inference"}


def nodes(file, kind):
    return [node for node in ast.walk(ast.parse(file.read_text())) if isinstance(node, kind)]


def imports(file):
    """Every imported name in full, as its parts."""
    for node in nodes(file, ast.Import | ast.ImportFrom):
        assert not getattr(node, "level", 0), f"{file} has a relative import"
        home = getattr(node, "module", "").split(".") if hasattr(node, "module") else []
        yield from ([*home, *alias.name.split(".")] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_below_it(layer):
    allowed = set(LAYERS[: LAYERS.index(layer) + 1]) - (STATISTICS if layer == "runtime" else set())
    for file in (LIBRARY / layer).rglob("*.py"):
        for package, *rest in imports(file):
            assert package != "lotfit" or rest[0] in allowed, (file, rest)
            assert package != "jax" or layer not in ("declarations", "text", "data"), file


def test_every_folder_is_a_layer_and_none_knows_the_service():
    assert {file.parent.name for file in LIBRARY.glob("*/__init__.py")} == set(LAYERS)
    for file in LIBRARY.rglob("*.py"):
        assert not {name[0] for name in imports(file)} & {"lotfit_service", "grpc"}, file


def test_no_modules_import_each_other():

    modules = {
        ".".join(file.relative_to(LIBRARY.parent).with_suffix("").parts): file
        for file in LIBRARY.rglob("*.py")
    }
    graph = {
        module: {".".join(name[:k]) for name in imports(file) for k in range(9)} & modules.keys()
        for module, file in modules.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(modules)


def test_the_service_uses_only_the_public_face_and_hosting():
    examples = lotfit.Lots([1]), lotfit.PooledFits([], [], {})
    private = {name for each in examples for name in dir(each) if name[0] == "_" != name[1]}
    for file in SERVICE.rglob("*.py"):
        for package, *rest in imports(file):
            if package == "lotfit" and rest:
                is_drawn = rest[:2] == ["pipeline", "plotting"] and "reports" in file.parts
                assert is_drawn or rest[0] in (*lotfit.__all__, *SHARED), (file, rest)
        for node in nodes(file, ast.Attribute):
            is_own = isinstance(node.value, ast.Name) and node.value.id == "self"
            assert is_own or node.attr not in private, (file, node.attr)
    assert all(hasattr(hosting, name) for name in hosting.__all__)


def test_every_source_file_is_in_the_kernel_caches_key(tmp_path):
    copy = shutil.copytree(LIBRARY, tmp_path / "lotfit", ignore=shutil.ignore_patterns("*.pyc"))
    digests = {source_digest(copy)}
    files = [*copy.rglob("*.py"), copy / "models/new/moved.py"]
    for file in files:
        file.parent.mkdir(exist_ok=True)
        with file.open("a") as source:
            source.write("changed = True\n")
        digests.add(source_digest(copy))
    assert len(digests) == len(files) + 1


def test_that_key_leaves_out_prose_and_nothing_else():
    def code_of(source):
        """Each line's tokens, by Python's own tokenizer, without comments and docstrings."""
        lines = {}
        for token in tokenize.tokenize(io.BytesIO(source).readline):
            if token.string.strip() and token.type not in (tokenize.COMMENT, tokenize.ENCODING):
                lines.setdefault(token.start[0], []).append((token.start[1], token.string))
        return [line for line in lines.values() if len(line) > 1 or line[0][1][:3] != '"""']

    for file in LIBRARY.rglob("*.py"):
        source = file.read_bytes()
        kept = without_prose(source)
        assert code_of(kept) == code_of(source), file
        assert without_prose(b'"""A module."""\n# A comment.\n\n' + source) == kept, file
