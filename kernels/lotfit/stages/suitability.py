"""Turn away the lots whose rows the chosen options cannot use."""

from lotfit.options import Options
from lotfit.outcomes import Outcome
from lotfit.ragged import Ragged
from lotfit.sheet import Sheet
from lotfit.stages.kinds import Kind


def suitable(lots: Ragged, options: Options, sheet: Sheet) -> Ragged:
    needs_simple = {
        f"method {options.method}": (options.method != "mle", "method mle"),
        "bounds simulated": (options.bounds == "simulated", "bounds likelihood"),
        f"correction {options.correction}": (
            options.correction not in ("auto", "none"),
            "correction auto",
        ),
        "sample_moments": (options.sample_moments, "the `mean` column"),
    }
    for option, (chosen, instead) in needs_simple.items():
        if chosen:
            lots = only_simple(lots, f"`{option}`", f"Use {instead}.", sheet)
    if options.method in ("moments", "menon"):
        censored = sheet.failures[lots.index] < sheet.units[lots.index]
        text = f"`method {options.method}` cannot use suspensions. Use method mle."
        sheet.refuse(lots.index[censored], Outcome.UNSUPPORTED, text)
        return lots[~censored]
    return lots


def only_simple(lots: Ragged, who: str, advice: str, sheet: Sheet) -> Ragged:
    other = lots.kinds != int(Kind.SIMPLE)
    text = f"{who} cannot use left, interval or truncated rows, which this lot has. {advice}"
    sheet.refuse(lots.index[other], Outcome.UNSUPPORTED, text)
    return lots[~other]
