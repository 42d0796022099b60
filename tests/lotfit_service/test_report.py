import contextlib
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from pytest import approx

import lotfit
from benchmarks.checks import wrong_lots
from benchmarks.fleets import defectives, made_fleet
from benchmarks.regression import OVEN
from lotfit.hosting import join
from lotfit_service import read_lots, report
from tests.support.references import ROOT
from tests.support.servers import run

HOSTILE = ["</script><script>window.ran=1</script>", "<!--<script>", "<img src=x>", "$data é\x1b"]
NAMES = [*HOSTILE, *(f"lot {k}" for k in range(21))]
PHONE = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": True}
AGES = np.array([31.0, 48, 60, 77, 95, 130])
# Each lot lasts longer than the one before, and the last has no failures.
LOTS = lotfit.Lots(
    np.concatenate([AGES * (k + 1) for k in range(25)]),
    failed=np.arange(150) < 144,
    lot=np.repeat(NAMES, 6),
)


class Page:
    """A tab, driven by the DevTools protocol over a pipe, so that no port is opened."""

    def __init__(self, browser):
        self.browser, self.events, self.unread, self.session = browser, [], b"", {}
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Runtime", "Network", "Log"):
            self.call(f"{domain}.enable")

    def receive(self):
        while b"\0" not in self.unread:
            more = self.browser.stdout.read1()
            assert more, "Chromium ended"
            self.unread += more
        message, self.unread = self.unread.split(b"\0", 1)
        self.events.append(json.loads(message))
        return self.events[-1]

    def call(self, method, **params):
        message = {"id": 1, "method": method, "params": params, **self.session}
        self.browser.stdin.write(json.dumps(message).encode() + b"\0")
        self.browser.stdin.flush()
        while "id" not in (reply := self.receive()):
            pass
        return reply["result"]

    def seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def open(self, path):
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self.seen("Page.loadEventFired"):
            self.receive()

    def value(self, script):
        reply = self.call("Runtime.evaluate", expression=script, returnByValue=True)
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def each(self, selector, what="textContent"):
        return self.value(f"[...document.querySelectorAll({selector!r})].map(e => e.{what})")

    def click(self, selector):
        self.each(selector, "scrollIntoView({block: 'center'})")
        box = self.each(selector, "getBoundingClientRect().toJSON()")[0]
        at = {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2}
        for kind in ("mousePressed", "mouseReleased"):
            self.call("Input.dispatchMouseEvent", type=kind, button="left", clickCount=1, **at)

    def listed(self):
        return self.each("#table td:first-child")


@contextlib.contextmanager
def chromium(profile):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("the report's tests need Chromium: apt-get install chromium")
    flags = [
        "--headless",
        "--no-sandbox",  # its sandbox refuses root, which CI is
        "--disable-dev-shm-usage",
        "--disable-background-networking",
        "--disable-component-update",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--remote-debugging-pipe",
        "--window-size=1360,900",
        f"--user-data-dir={profile}",
    ]
    # Chromium wants its pipe as descriptors 3 and 4, and ends when that closes.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", program, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as browser:
        yield Page(browser)


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as page:
        yield page


@pytest.fixture
def page(tab, tmp_path):
    path = tmp_path / "report.html"
    path.write_text(report(LOTS, title="</title>" + HOSTILE[0]))
    tab.open(path)
    yield tab
    assert [each["request"]["url"] for each in tab.seen("Network.requestWillBeSent")] == [
        path.as_uri()
    ]
    assert tab.seen("Runtime.exceptionThrown") + tab.seen("Log.entryAdded") == []


def test_names_stay_text(page):
    assert page.listed()[:4] == [*HOSTILE[:3], "$data é\\u{1b}"]
    assert page.each("#lot h3") == HOSTILE[:1]
    assert page.value("document.title") == "</title>" + HOSTILE[0]
    assert page.each("script, img", "tagName") == ["SCRIPT", "SCRIPT"]


def test_sorting_and_paging(page):
    page.click("#table th:nth-child(6)")
    page.click("#table th:nth-child(6)")
    assert page.listed() == NAMES[23:3:-1]
    page.click("#next")
    assert page.listed()[-2:] == [NAMES[0], NAMES[-1]]


def test_searching_and_picking(page):
    page.click("#search")
    page.call("Input.insertText", text="LOT 2")
    assert page.listed() == ["lot 2", "lot 20"]
    page.click("#table tbody tr:last-child")
    assert page.each("#lot .line") == []
    assert "No unit failed" in page.each("#lot .message")[0]
    page.click("#table tbody tr")
    assert page.each("#lot h3") == ["lot 2"]
    page.click("#outcomes button:last-child")
    assert page.listed() == ["lot 20"]


def test_the_plot_read_against_its_own_axes(page):
    page.click("#worst tbody tr:nth-child(2)")
    labels = page.each("#lot > svg > text")
    x, y = (page.each("#lot > svg > text", f"getAttribute('{name}') * 1") for name in "xy")
    across = {label: at for label, at, row in zip(labels, x, y, strict=True) if row == y[0]}
    up = {label: row - 4 for label, row in zip(labels, y, strict=True)}

    def age(at):
        return 100 * 2 ** ((np.array(at) - across["100"]) / (across["200"] - across["100"]))

    assert age(page.each("#lot .point", "cx.baseVal.value")) == approx(2 * AGES, rel=1e-4)
    middle = page.each("#lot .point", "cy.baseVal.value")[2:4]
    assert middle[0] > up["50"] > middle[1]
    crossings = []
    for path in page.each("#lot .bound, #lot .line", "getAttribute('d')"):
        corners = np.array([corner.split(",") for corner in path[1:].split("L")], float)[::-1]
        crossings.append(np.interp(up["10"], corners[:, 1], corners[:, 0]))
    fits = lotfit.fit(LOTS)
    wanted = [fits[name][1] for name in ("b10_lower", "b10_upper", "b10")]
    assert age(crossings) == approx(wanted, rel=1e-4)


def test_the_command(tmp_path):
    (data := tmp_path / "a.csv").write_text("time\n" + "\n".join(map(str, AGES)))
    done = run("report", data, "-o", tmp_path / "a.html")
    assert done.returncode == 0, done.stderr
    assert "<title>Life data: a.csv</title>" in (tmp_path / "a.html").read_text()


def test_the_first_section_has_the_flags_and_the_forecast(tab, tmp_path):
    failures = np.array([20, 2, 1, 3, 2, 2, 1, 2])
    time = np.concatenate([[*np.linspace(10, 100, n), 100] for n in failures])
    rows = {"failed": time < 100, "count": np.where(time < 100, 1, 200), "sizes": failures + 1}
    path = tmp_path / "fleet.html"
    path.write_text(report(lotfit.Lots(time, **rows, lot=NAMES[:8]), horizon=50, periods=2))
    tab.open(path)
    assert tab.each("section", "id")[:3] == ["summary", "evidence", "fleet"]
    assert tab.each("#fleet tbody td:first-child") == [HOSTILE[0]]
    assert "Expected failures in the next 50 units of age" in tab.each("#summary .lead")[0]
    assert "held about half the time" in tab.each("#summary")[0]
    assert tab.each("#scatter .flagged", "getAttribute('d')")[0].count("M") == 1
    estimates = dict(zip(*(tab.each(f"#lot td:nth-child({k})") for k in (1, 2)), strict=True))
    assert estimates["Forecast"] == tab.each("#fleet td:last-child")[0]
    assert len(tab.each("#lot .suspended")) == 1
    assert tab.each("#periods td:nth-child(2)") == ["25", "50"]
    assert tab.seen("Runtime.exceptionThrown") == []


def test_a_failed_check_brings_the_flexible_forecast_and_says_so():
    lots = made_fleet(defectives, "Equal", 0, lots=2).lots()
    lots = join([wrong_lots("2% of defectives", 3), lots])
    data = json.loads(
        re.search(r'type="application/json"[^>]*>(.*?)</script>', report(lots, horizon=1))[1]
    )
    own, pooled = (each(lots, horizon=1, model="flexible") for each in (lotfit.fit, lotfit.pool))
    assert data["columns"]["forecast"][0] == approx(own["forecast"][0], rel=1e-6)
    assert "that model's" in data["columns"]["message"][0]
    assert 'By BIC, model="defective" fits best' in data["columns"]["message"][0]
    assert "follows the failures' own curve" in " ".join(data["opening"]["warnings"])
    assert f"{pooled.summary['forecast']:.3g}" in data["opening"]["lead"][0]


def test_a_regression_has_its_levels_and_life_against_stress(tab, tmp_path):
    lots = read_lots(ROOT / "examples/data/oven.csv", covariates="celsius")
    (path := tmp_path / "oven.html").write_text(report(lots, **OVEN))
    tab.open(path)
    assert tab.seen("Runtime.exceptionThrown") == []
    assert tab.each("#lot .sign")[:3] == ["celsius 85", "celsius 105", "celsius 125"]
    assert len(tab.each("#lot .level")) == 3
    assert len(tab.each("#stress .point")) == lotfit.fit(lots)["failures"][1]  # the worst lot
    assert "40 (use)" in tab.each("#stress text")


def test_a_manager_gets_the_forecast_by_the_calendar_in_plain_words(tab, tmp_path):
    examples = ROOT / "examples/data"
    reading = {"as_of": "2025-12-31", "time_unit": "months", "planned": examples / "plan.csv"}
    lots, options = read_lots(examples / "claims.csv", **reading), {"horizon": 12, "warranty": 24}
    (path := tmp_path / "claims.html").write_text(report(lots, cost=400, **options))
    found = lotfit.forecast(lots, periods=12, **options)
    tab.call("Emulation.setDeviceMetricsOverride", **PHONE)
    try:
        tab.open(path)
        assert tab.value("document.documentElement.scrollWidth") == PHONE["width"]
    finally:
        tab.call("Emulation.clearDeviceMetricsOverride")
    assert tab.seen("Runtime.exceptionThrown") == []
    expected, cost, lots_named = tab.each("#summary .lead")
    assert (
        f"after 2025-12-31, under a warranty of 24 months: {found.summary['forecast']:.0f} "
        in expected
    )
    assert cost.startswith("Expected cost")
    assert "B-2024-03, B-2024-10" in lots_named  # those that make_claims.py made worse
    assert tab.each("#periods td:nth-child(2)") == [str(day) for day in found.by_period["ends"]]
    heights = np.array(tab.each("#fan .past", "height.baseVal.value"))
    past = found.history["failures"].to_numpy()[-len(heights) :]
    assert heights / heights.max() == approx(past / past.max(), abs=1e-4)
    assert len(tab.each("#record tbody tr")) == 2
    assert tab.each("#whole .line") != []
    assert not re.search(
        r"`|--[a-z]|[a-z]_[a-z]|\bok\b|not in this", tab.value("document.body.innerText")
    )


def test_the_page_does_not_open_on_a_lot_with_one_failure(tab, tmp_path):
    time = [9, 10, *np.linspace(20, 90, 8), 100]
    rows = {"failed": [1, 0, *[1] * 8, 0], "count": [1, 2000, *[1] * 8, 50], "sizes": [2, 9]}
    (path := tmp_path / "a.html").write_text(report(lotfit.Lots(time, **rows), horizon=50))
    tab.open(path)
    assert tab.each("#lot h3") == ["1"]
