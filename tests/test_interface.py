"""Programs are written against these. A new line may be added; none may change or go."""

import inspect

import typer.main

import lotfit
import lotfit_service
from lotfit.declarations import dated
from lotfit.declarations.columns import COMPARISON, SUMMARY, fit_columns, pool_columns
from lotfit.declarations.conflicts import parse_options
from lotfit.declarations.options import DECLARED, Options
from lotfit.padded import PaddedFits
from lotfit_service.cli import app
from lotfit_service.files.choices import WORDS
from lotfit_service.reports.figure import KINDS
from tests.support.references import ROOT

RECORD = ROOT / "tests/data/interface.txt"
EXAMPLES = [
    {},
    {"b_life": [0.1], "reliability_at": [1e6], "residual_life_at": [900], "horizon": 1},
    {"parameters": "gamma-theta", "sample_moments": True, "correction": "johnson"},
    {"method": "rank", "threshold": True},
    {"distribution": "best"},
    {"distribution": "best", "check": True, "horizon": 1, "periods": 2},
    {"model": "defective"},
    {"model": "mixture"},
    {"threshold": True},
    {"terms": ["log(volts)"], "at": {"volts": 1}, "check": True},
]


def parameters(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name in DECLARED and "options" in inspect.signature(function).parameters:
            continue  # the options have lines of their own
        where = place if each.kind == each.POSITIONAL_OR_KEYWORD else each.kind.name.lower()
        default = "" if each.default is each.empty else f" = {each.default!r}"
        yield f"{name}({where}: {each.name}{default})"


def interface():
    for package in (lotfit, lotfit_service):
        for name in package.__all__:
            thing, name = getattr(package, name), f"{package.__name__}.{name}"
            yield name
            if thing is lotfit.Outcome:
                yield from (f"{name}.{each.name} = {each.value}" for each in thing)
                continue
            if thing not in (lotfit.Fits, lotfit.PooledFits, lotfit.Forecast):  # made by lotfit
                yield from parameters(name, thing)
            for member, value in inspect.getmembers(thing) if inspect.isclass(thing) else ():
                if member[0] != "_" and not hasattr(Exception, member):
                    yield f"{name}.{member}"
                    yield from parameters(f"{name}.{member}", value) if callable(value) else ()
    for name, declared in DECLARED.items():
        yield f"option {name} = {declared.default!r}"
        yield from (f"option {name}: {word}" for word in getattr(declared.kind, "words", ()))
    for name, command in typer.main.get_command(app).commands.items():
        for flag in command.params:
            yield from (f"lotfit {name} {each} {flag.envvar or ''}".strip() for each in flag.opts)
    for options in EXAMPLES:
        yield f"columns {options}: {' '.join(fit_columns(parse_options(options)))}"
    yield f"pool columns: {' '.join(pool_columns(Options()))}"
    yield from (f"summary {key}" for key in SUMMARY)
    priced = parse_options({"horizon": 1, "cost": 1}, "forecast")
    yield from (f"forecast summary {key}" for key in dated.summary_keys(priced))
    for title, names in {"by_lot": dated.lot_columns(priced), **dated.empty_tables(priced)}.items():
        yield from (f"forecast {title} {name}" for name in names)
    yield f"fit_padded fields: {' '.join(PaddedFits._fields)}"
    lots = lotfit.Lots([1, 2, 4])
    yield f"iterate columns: {' '.join(lotfit.iterate(lots).columns)}"
    yield f"nonparametric columns: {' '.join(lotfit.nonparametric(lots).columns)}"
    repairs = lotfit.mean_cumulative(lotfit.Lots([1, 2], unit=[1, 2]))
    yield f"mean_cumulative columns: {' '.join(repairs.columns)}"
    yield f"curves columns: {' '.join(lotfit.fit(lots).curves(1).columns)}"
    yield from (f"comparison {key}" for key in COMPARISON)
    yield from (f"plot kind {kind}" for kind in KINDS)
    yield from (f"read_lots {name}: {word}" for name, words in WORDS.items() for word in words)
    for made in (lotfit.pool(lots), lotfit_service.ServerError("")):
        yield from (f"{type(made).__name__}().{name}" for name in vars(made) if name[0] != "_")


def test_the_public_interface_is_as_recorded():
    now, recorded = set(interface()), set(RECORD.read_text().splitlines())
    assert recorded - now == set(), "this would break users' programs"
    assert now - recorded == set(), f"add these lines to {RECORD.name}"
