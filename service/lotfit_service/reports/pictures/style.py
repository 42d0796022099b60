"""What all the pictures share."""

from typing import NamedTuple

import numpy as np
from matplotlib import font_manager, rcParams, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D

from lotfit import Fits, Lots
from lotfit.hosting import Options, Trace, rows_in, traces
from lotfit_service.reports import choosing, wording

# Told apart with any colour vision, and by their markers in black and white.
COLOURS = ("#0b63a5", "#d55e00", "#00876c", "#a8478f", "#b58900", "#3a9fd8", "#333333", "#8c564b")
MARKERS = "os^Dv<>p"
GREY = "#57606a"
MOST_POINTS = 1000


class Subject(NamedTuple):
    """The lots to draw, and their fits."""

    lots: Lots
    fits: Fits
    options: Options
    device: str
    age_label: str

    def traces(self) -> list[Trace]:
        columns = {name: self.fits[name] for name in self.fits.columns}
        rows = rows_in(self.lots)
        return traces(
            rows, columns, self.options, most=MOST_POINTS, shared=True, device=self.device
        )

    def label(self, lot: int) -> str:
        fits, options = self.fits, self.options
        life = choosing.life_column(options)
        lower, upper = fits[f"{life}_lower"][lot], fits[f"{life}_upper"][lot]
        parts = [f"{fits['failures'][lot]:,} of {fits['units'][lot]:,} failed"]
        if (outcome := fits["outcome"][lot]) == "ok":
            parts += [fits["distribution"][lot]] if "distribution" in fits else []
            names = [
                name
                for name in dict.fromkeys((*fits.parameter_names[:5], "threshold"))
                if name in fits
            ]
            names = [name for name in names if not np.isnan(fits[name][lot])]
            parts += [f"{name} {wording.number(fits[name][lot])}" for name in names]
            parts.append(f"{life.upper()} {wording.number(fits[life][lot])}")
        else:
            parts.append(f"no estimate ({outcome.replace('_', ' ')})")
            parts += [] if np.isnan(lower) else [life.upper()]
        parts[-1] += wording.bounds(lower, upper)
        return f"{wording.short(fits['lot'][lot])}:  {',  '.join(parts)}"


class Caption(NamedTuple):
    """What is to be written around a picture."""

    title: str
    legend: list[tuple[Line2D, str]]
    key: list[str]
    remarks: list[tuple[str, ...]]  # on each lot


def rule(axes: Axes) -> None:
    axes.grid(which="major", color="#d8dde3", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.tick_params(which="both", length=0, labelsize=9, labelcolor=GREY, pad=5)
    axes.spines[:].set_color("#aab2bb")


def mark_ages(axis: Axis) -> None:
    """Round numbers on a logarithmic axis, whose limits are set."""
    if (decades := np.ptp(np.log10(axis.get_view_interval()))) < 0.9:
        axis.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 5, 10]))
    elif decades < 3.85:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(lambda age, _: wording.plain(age))
    axis.set_minor_formatter(ticker.NullFormatter())
    axis.grid(which="minor", color="#edf0f3", linewidth=0.5)


def say_empty(axes: Axes) -> None:
    axes.text(0.5, 0.5, "Nothing to draw", ha="center", color=GREY, transform=axes.transAxes)


def drawable(text: str) -> str:
    """Spells out control characters, and those that the fonts would draw as identical boxes."""
    families = (font_manager.FontProperties(family=[name]) for name in rcParams["font.family"])
    fonts = [font_manager.get_font(font_manager.findfont(family)) for family in families]
    return "".join(
        c
        if c.isprintable() and any(font.get_char_index(ord(c)) for font in fonts)
        else c.encode("unicode_escape").decode()
        for c in text
    )
