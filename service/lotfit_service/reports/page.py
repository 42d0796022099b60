"""The report: one HTML file that holds its data, style and script, and asks for nothing more."""

import base64
import hashlib
import html
import json
from importlib import resources
from string import Template
from typing import Any, Unpack

import lotfit
from lotfit import Lots
from lotfit.declarations.conflicts import parse_options
from lotfit.declarations.keywords import ReportOptions
from lotfit.declarations.signatures import takes_options
from lotfit.hosting import everything_in, rows_in
from lotfit.pipeline.plotting.traces import traces
from lotfit_service.reports.contents import checked_fits, contents, fleet_contents

_MOST_POINTS = 200
_SCRIPTS = (
    "common.js",
    "chart.js",
    "fleet.js",
    "glance.js",
    "table.js",
    "stress.js",
    "lot.js",
    "main.js",
)


@takes_options("report")
def report(
    lots: Lots,
    *,
    title: str = "Life data report",
    age_label: str = "Age",
    device: str = "auto",
    **options: Unpack[ReportOptions],
) -> str:
    """Fit the lots, and return a report as HTML that needs no other file and no network.

    Its first section pools the lots, with those options that `pool` takes.

    Args:
        lots: The data.
        title: The heading.
        age_label: The label of the plots' horizontal axis, such as "Hours".
        device: As for `lotfit.fit`.
    """
    fits, parsed = checked_fits(lots, {**options}, device), parse_options(options)
    if not len(lots):
        raise ValueError("there are no lots to report on")
    drawn = traces(
        rows_in(lots),
        everything_in(fits),
        parsed,
        most=_MOST_POINTS,
        shared=False,
        device=device,
    )
    about = {"title": title, "ageLabel": age_label, "version": lotfit.__version__}
    return _page(
        about | contents(fits, drawn, parsed) | {"fleet": fleet_contents(lots, {**options}, device)}
    )


def _page(data: dict[str, Any]) -> str:
    script = "\n".join(map(_asset, _SCRIPTS))
    page = Template(_asset("page.html")).substitute(
        title=html.escape(data["title"]),
        style=_asset("page.css"),
        # With no "<" in it, no name can end the element or open a comment.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    # ASCII reads the same in whatever encoding a caller saves it.
    return page.encode("ascii", "xmlcharrefreplace").decode()


def _asset(name: str) -> str:
    return (resources.files("lotfit_service.reports") / "assets" / name).read_text("ascii")
