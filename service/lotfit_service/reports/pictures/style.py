"""What all the pictures share."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import font_manager, rcParams, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D

from lotfit import Fits, Lots
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats
from lotfit.declarations.options import Options
from lotfit.declarations.rows import Status
from lotfit.hosting import everything_in, rows_in
from lotfit.pipeline.plotting.traces import Trace, reliabilities_at, traces
from lotfit.text import wording
from lotfit_service.reports import choosing

# Told apart with any colour vision, and by their markers in black and white.
COLOURS = ("#0b63a5", "#d55e00", "#00876c", "#a8478f", "#b58900", "#3a9fd8", "#333333", "#8c564b")
MARKERS = "os^Dv<>p"
GREY = "#57606a"
MOST_POINTS = 1000
_MOST_BANDS = 2


class Subject(NamedTuple):
    """The lots to draw, and their fits."""

    lots: Lots
    fits: Fits
    options: Options
    device: str
    age_label: str
    first: int = 0  # lots already on the axes, whose colours these pass over

    def traces(self) -> list[Trace]:
        rows, columns = rows_in(self.lots), everything_in(self.fits)
        return traces(
            rows, columns, self.options, most=MOST_POINTS, shared=True, device=self.device
        )

    def reliabilities(self, ages: Floats) -> Floats:
        """(lots, 3, ages), with their bounds."""
        rows, columns = rows_in(self.lots), everything_in(self.fits)
        return reliabilities_at(rows, columns, self.options, ages, self.device)

    def look(self, k: int) -> int:
        """The number of a lot's colour and marker."""
        return (self.first + k) % len(COLOURS)

    def lot(self, k: int) -> Ragged:
        return rows_in(self.lots).span(k, k + 1)

    def last_age(self) -> float:
        """The greatest of the valid lots', or with `terms` one by which most have failed at use."""
        if self.options.terms and (self.fits["outcome"] == "ok").any():
            return 2 * float(np.nanmax(self.fits["scale"]))
        rows = rows_in(self.lots)
        seen = (self.fits["outcome"] != "invalid").repeat(rows.sizes) & (rows.filled("count") > 0)
        ends = np.where(rows.status == int(Status.INTERVAL), rows.filled("time_upper"), rows.time)
        return float(ends[seen].max(initial=0)) or 1.0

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


def mark_even_ages(axes: Axes, label: str, last: float) -> None:
    axes.set_xlim(0, last)
    axes.xaxis.set_major_formatter(lambda age, _: wording.plain(age) if age else "0")
    axes.set_xlabel(label, parse_math=False)
    rule(axes)


def bound_style(lots: int) -> tuple[float, dict[str, Any]]:
    """A band's opacity, and the look of its edges. Of many, only the edges can be told apart."""
    if lots > _MOST_BANDS:
        return 0.0, {"lw": 0.7, "alpha": 0.7, "ls": (0, (1.5, 2))}
    return 0.04 + 0.1 / lots, {"lw": 0.6, "alpha": 0.55}


def rug(axes: Axes, ages: Floats, k: int, name: str) -> None:
    """Ticks along the bottom, in a row for each lot."""
    heights, place = np.full(len(ages), 0.014 + 0.022 * k), axes.get_xaxis_transform()
    look: dict[str, Any] = {"ls": "", "marker": "|", "ms": 6, "mew": 0.9, "color": COLOURS[k]}
    axes.plot(ages, heights, transform=place, gid=f"{name}-{k}", **look)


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
