"""Every `python` and `sh` block in the docs runs, and every link leads somewhere."""

import base64
import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from tests.support.references import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


@each_page
def test_the_examples_run(page, server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    names = {"__name__": "__main__"}
    for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.M | re.S):
        code = code.replace("127.0.0.1:50051", server.address)
        if language == "python":
            exec(code, names)
            continue
        # These tests are themselves `make test`, so make only shows what it would do.
        code = re.sub("^make ", f"make --dry-run -C '{ROOT}' ", code, flags=re.M)
        done = subprocess.run(["sh", "-ec", code], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert "NO ANSWER" not in done.stdout


@each_page
def test_links_and_benchmarks_exist(page):
    text = page.read_text()
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
    for name in re.findall(r"python -m benchmarks\.(\w+)", text):
        assert (ROOT / f"benchmarks/{name}.py").exists()


def test_the_notebook_shows_its_tables_and_pictures_in_a_real_kernel(tmp_path, monkeypatch):
    for variable in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):  # a user's own settings play no part
        monkeypatch.setenv(variable, str(tmp_path))
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": ROOT / "examples"}}).execute()
    shown = [
        {kind: value for output in cell.outputs for kind, value in output.get("data", {}).items()}
        for cell in notebook.cells
        if cell.cell_type == "code"
    ]
    pictures = [base64.b64decode(each["image/png"]) for each in shown if "image/png" in each]
    assert [picture[:4] for picture in pictures] == [b"\x89PNG"] * 3
    tables = [each["text/html"] for each in shown if "<table" in each.get("text/html", "")]
    assert len(tables) == 5
    assert "B10" in tables[1]
    assert "3 flagged" in tables[-1]
