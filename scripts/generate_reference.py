"""Write the options' types and the docs' tables from the declarations, and the API reference."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path

import lotfit
import lotfit_service
from lotfit.declarations import values
from lotfit.declarations.options import DECLARED, Declaration
from lotfit.declarations.outcomes import EXPLANATIONS
from lotfit.declarations.recipes import ANY, LINES, MODELS, REGRESSION, THRESHOLD, USUALLY
from lotfit.declarations.remarks import Remark, code_of

ROOT = Path(__file__).parents[1]
TYPES = {
    values.Number: "float",
    values.Moment: "float | str | date",
    values.Whole: "int",
    values.Switch: "bool",
    values.Numbers: "float | Iterable[float]",
    values.Phrases: "str | Sequence[str]",
    values.Assignments: "Mapping[str, float | str] | str | Sequence[str]",
}
# Each class, its bases, and the jobs of the options that it adds.
CLASSES = (
    ("_Every", "TypedDict", ("fit", "pool", "compare", "forecast")),
    ("CompareOptions", "_Every", ("fit", "pool", "compare")),
    ("_Ahead", "_Every", ("fit", "pool", "forecast")),
    ("ForecastOptions", "_Ahead", ("forecast",)),
    ("_Shared", "CompareOptions, _Ahead", ("fit", "pool")),
    ("FitOptions", "_Shared", ("fit",)),
    ("PoolOptions", "_Shared", ("pool",)),
)
KEYWORDS = '''"""The options' types. `make reference` writes this file. None means the default."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Literal, TypedDict
'''
REFERENCE = """# API reference

`make reference` writes this page from the docstrings. `**options` are the [options](options.md),
which `help` lists for each function.
"""
COMBINATIONS = """# Recipes and remarks

`make reference` writes this page from the declarations.

## What each recipe accepts

The options choose one row. Anything outside it fails the whole call, with the reason. Options that
are not here go with every row, within [a few rules](options.md#what-works-with-what).
"""
REMARKS = """
## Remarks

`message` is for people, and its wording may change. A program should decide by these codes. They
are in the column `remarks`, set apart by spaces, with the option of that name. Summaries,
comparisons and the wire always have them.

| Code | Outcome that it brings | Meaning |
| --- | --- | --- |"""


def type_of(declared: Declaration) -> str:
    if isinstance(declared.kind, values.Choice):
        return "Literal[" + ", ".join(f'"{word}"' for word in declared.kind.words) + "]"
    return TYPES[type(declared.kind)]


def keywords() -> Iterator[str]:
    yield KEYWORDS
    for name, base, jobs in CLASSES:
        yield f"\nclass {name}({base}, total=False):"
        for option, declared in DECLARED.items():
            if declared.jobs == jobs:
                yield f'    {option}: {type_of(declared)} | None\n    """{declared.help}"""'
        yield ""
    yield "\nclass PlotOptions(FitOptions, ForecastOptions):\n    pass\n"
    yield "\nclass ReportOptions(PlotOptions, PoolOptions):\n    pass"


def call(name: str, thing: object) -> str:
    signature = inspect.signature(thing)
    takes_options = "options" in signature.parameters
    kept = [
        each.replace(annotation=each.empty)
        for each in signature.parameters.values()
        if each.name != "self" and not (takes_options and each.name in DECLARED)
    ]
    return f"`{name}{inspect.Signature(kept)}`".replace("'", '"')


def described(thing: object) -> str:
    """A docstring's sections, as Markdown."""
    parts = []
    for part in (inspect.getdoc(thing) or "").split("\n\n"):
        title, _, body = part.partition(":\n    ")
        entries = [" ".join(entry.split()) for entry in re.split(r"\n    (?! )", body)]
        if title in ("Args", "Attributes"):
            pairs = (entry.split(": ", 1) for entry in entries)
            parts.append("\n".join(f"- `{name}`: {text}" for name, text in pairs))
        elif title in ("Returns", "Raises"):
            parts.append(f"{title}: {' '.join(entries)}")
        elif title != "Options":
            parts.append(part)
    return "\n\n".join(parts)


def members(name: str, kind: type) -> Iterator[str]:
    for member, value in vars(kind).items():
        if member[0] == "_" or not (callable(value) or isinstance(value, property)):
            continue
        full, value = f"{name}.{member}", getattr(kind, member)
        yield f"**{call(full, value) if callable(value) else f'`{full}`'}**"
        yield described(value)


def reference() -> Iterator[str]:
    yield REFERENCE.rstrip()
    for package in (lotfit, lotfit_service):
        yield f"## {package.__name__}"
        for name in package.__all__:
            thing = getattr(package, name)
            yield f"### {name}"
            if thing not in (lotfit.Fits, lotfit.PooledFits, lotfit.Forecast, lotfit.Outcome):
                yield call(name, thing)
            yield described(thing)
            has_members = inspect.isclass(thing) and name != "AsyncClient"  # it has `Client`'s
            yield from members(name, thing) if has_members else ()


def listed(accepted: tuple[object, ...] | None, name: str) -> str:
    """The words that a recipe accepts for an option."""
    kind = DECLARED[name].kind
    if isinstance(kind, values.Choice):
        return ", ".join(f"`{word}`" for word in accepted or kind.words)
    return "yes" if accepted is ANY else "no"


def combinations() -> Iterator[str]:
    yield COMBINATIONS
    names = "distribution", "shape", "bounds", "correction", "parameters", "sample_moments"
    yield "| Recipe | " + " | ".join(f"`{name}`" for name in names) + " |"
    yield "| --- " * (len(names) + 1) + "|"
    rows = {f"`model={word}`": recipe for word, recipe in MODELS.items()}
    rows |= {"`threshold`": THRESHOLD, "`terms`": REGRESSION}
    for word, recipe in LINES.items():
        if recipe is not MODELS["single"]:
            rows[f"`method={word}`" + ", `threshold` or not" * ("threshold" in recipe.accepts)] = (
                recipe
            )
    for title, recipe in rows.items():
        accepted = {**USUALLY, **recipe.accepts}
        yield f"| {title} | " + " | ".join(listed(accepted[name], name) for name in names) + " |"
    yield REMARKS
    for remark in Remark:
        outcome = f"`{remark.outcome.name.lower()}`" * (remark.outcome != lotfit.Outcome.OK)
        yield f"| `{code_of(remark)}` | {outcome} | {remark.meaning} |"
    for status, (ending, text) in EXPLANATIONS.items():
        if ending != lotfit.Outcome.OK and status.name not in Remark.__members__:
            meaning = text.split(". ")[0].rstrip(".").format("a covariate")
            yield f"| `{code_of(status)}` | `{ending.name.lower()}` | {meaning}. |"


def files() -> dict[Path, str]:
    return {
        ROOT / "kernels/lotfit/declarations/keywords.py": "\n".join(keywords()) + "\n",
        ROOT / "docs/tables.md": "\n".join(combinations()) + "\n",
        ROOT / "docs/api.md": "\n\n".join(filter(None, reference())) + "\n",
    }


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text)
