"""Files as people keep them, each with what it means."""

import json

import lotfit
from lotfit_service.files.reading import read
from tests.support.references import ROOT

FOLDER = ROOT / "tests/data/files"


def cases(folder=FOLDER):
    return json.loads((folder / "expected.json").read_text())


def keywords(flags):
    given, words = {}, list(flags)
    while words:
        name = words.pop(0).removeprefix("--").replace("-", "_")
        value = words.pop(0) if words and not words[0].startswith("--") else True
        given[name] = [*given.get(name, ()), value] if name in ("lot", "ignore") else value
    return given


def as_the_command_reads(path, flags, explain):
    given = keywords(flags)
    given.pop("horizon", None)
    return read(path, explain, **given)


def judge(path, case):
    """ "right", "refused" or "misread"; and what the reader said."""
    said = []
    try:
        fits = lotfit.fit(as_the_command_reads(path, case["flags"], said.append))
    except ValueError as error:
        told = all(word in str(error) for word in case.get("message", ["\0"]))
        return "right" if told else "refused", str(error)
    found = {row["lot"]: row for row in fits.to_polars().to_dicts()}
    text = "\n".join([*said, *fits["message"]])
    for wanted in (case[key] for key in ("lots", "or_lots") if key in case):
        if wanted.keys() == found.keys() and all(
            abs((found[lot][name] or 0) - value) <= 1e-6 * value
            for lot, numbers in wanted.items()
            for name, value in numbers.items()
        ):
            return "right", text
    is_warned = "warning" in text or "lots" not in case
    if is_warned and all(word in text for word in case.get("message", ["\0"])):
        return "right", text
    return "misread" if "ok" in fits["outcome"] else "refused", text
