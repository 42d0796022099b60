import io
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx
from scipy import stats

import lotfit
from lotfit_service import plot
from tests.support.servers import run

AGES = np.array([31.0, 48, 60, 77, 95, 130])


def fleet(names):
    """Each lot lasts twice as long as the one before."""
    time = np.concatenate([AGES * 2**k for k in range(len(names))])
    return lotfit.Lots(time, lot=np.repeat(names, len(AGES)))


def drawn(figure):
    return {line.get_gid(): line for line in figure.axes[0].lines}


def legend(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


@pytest.mark.parametrize("options", [{}, {"sides": "lower", "confidence": 0.8}, {"shape": 2}])
def test_line_and_band_are_those_of_the_fit(options):
    lots = fleet(["a"])
    fits, lines = lotfit.fit(lots, **options), drawn(plot(lots, **options))
    ages, percents = lines["line-0"].get_data()
    weibull = stats.weibull_min(fits["shape"][0], scale=fits["scale"][0])
    assert 100 * weibull.cdf(ages) == approx(percents)
    assert lines["lower-0"].get_xdata()[percents == 10] == approx(fits["b10_lower"])
    assert ("upper-0" in lines) == ("sides" not in options)


def test_a_lognormal_is_straight_on_its_paper():
    figure = plot(fleet(["a"]), distribution="lognormal", method="rank")
    lines = drawn(figure)
    x, y = figure.axes[0].transData.transform(lines["line-0"].get_xydata()).T
    assert np.corrcoef(x, y)[0, 1] == approx(1, abs=1e-12)
    assert "lower-0" not in lines
    assert "no bounds" in figure.texts[0].get_text()


def test_names_stay_text():
    names = ["$\\nonsense{$", "_hidden", "<b>\x1b[31m\n"]
    figure = plot(fleet(names), title=names[0], age_label=names[0])
    for format in ("png", "svg", "pdf"):
        figure.savefig(io.BytesIO(), format=format, dpi=30)
    assert [text.split(":")[0] for text in legend(figure)] == [*names[:2], "<b>\\x1b[31m\\n"]
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        assert not pyplot.get_fignums()


def test_many_lots_give_the_worst_and_say_so():
    said = []
    figure = plot(fleet(list("uvwxyz")), explain=said.append)
    assert [text[0] for text in legend(figure)] == list("uvwx")
    assert "4 of 6 lots" in said[0]
    with pytest.raises(ValueError, match="no lot is named 'q'"):
        plot(fleet(["a"]), only="q")


def test_lots_without_an_estimate_are_named():
    lots = lotfit.Lots([5, 6, -1], failed=[0, 0, 1], lot=["sound", "sound", "bad"])
    figure = plot(lots, shape=2)
    assert {gid for gid in drawn(figure) if gid and "points" not in gid} == {
        "lower-0",
        "suspensions-0",
    }
    assert "no failures" in legend(figure)[0]
    assert "invalid" in legend(figure)[1]
    assert "negative" in figure.texts[0].get_text()


def test_the_command(tmp_path):
    data, picture = tmp_path / "a.csv", tmp_path / "a.pdf"
    data.write_text(
        "lot,time\n" + "".join(f"{lot},{age}\n" for lot in ("007", "b") for age in AGES)
    )
    done = run("plot", data, "--only", "007", "-o", picture)
    assert done.returncode == 0, done.stderr
    assert picture.read_bytes().startswith(b"%PDF")
    refused = run("plot", data, "-o", data)
    assert (refused.returncode, data.read_text()[:3]) == (2, "lot")


CENSORED = lotfit.Lots(AGES, failed=[1, 0, 1, 1, 0, 0])


def test_survival_has_the_fit_over_the_steps_with_the_suspensions_on_them():
    lines, fits = drawn(plot(CENSORED, kind="survival")), lotfit.fit(CENSORED).row()
    ages, shares = lines["line-0"].get_data()
    assert shares == approx(stats.weibull_min(fits["shape"], scale=fits["scale"]).sf(ages))
    heights = np.cumprod([1, 5 / 6, 3 / 4, 2 / 3, 1])
    assert lines["steps-0"].get_xydata() == approx(np.c_[[0, 31, 60, 77, 130], heights])
    assert lines["suspensions-0"].get_xydata() == approx(np.c_[[48, 95, 130], heights[[1, 3, 3]]])
    assert drawn(plot(CENSORED))["suspensions-0"].get_xdata().tolist() == [48, 95, 130]


def test_the_hazard_of_competing_modes_is_their_sum():
    lots = lotfit.Lots(AGES, mode=list("abaabb"))
    ages, hazard = drawn(plot(lots, kind="hazard", model="competing"))["line-0"].get_data()
    parts = drawn(plot(lots.by_mode(), kind="hazard"))
    modes = lotfit.fit(lots.by_mode())
    wanted = [
        b / a * (ages / a) ** (b - 1) for a, b in zip(modes["scale"], modes["shape"], strict=True)
    ]
    assert parts["line-1"].get_ydata() == approx(wanted[1])
    assert hazard[50:] == approx(sum(wanted)[50:], rel=1e-3)


def test_a_contour_lies_where_scipys_likelihood_has_fallen_by_the_chi_square_point():
    def log_likelihood(scale, shape):
        weibull = stats.weibull_min(shape, scale=scale)
        return sum(map(weibull.logpdf, AGES[[0, 2, 3]])) + sum(map(weibull.logsf, AGES[[1, 4, 5]]))

    lines = drawn(plot(CENSORED, kind="contour", confidence=0.8))
    best, edge = (log_likelihood(*lines[name].get_data()) for name in ("estimate-0", "contour-0"))
    assert 2 * (best - edge) == approx(stats.chi2.ppf(0.8, 2), rel=1e-6)
    with pytest.raises(ValueError, match="free shape"):
        plot(CENSORED, kind="contour", shape=2)


@pytest.mark.parametrize("kind", ["probability", "survival", "hazard", "contour"])
def test_every_kind_draws_odd_lots_on_the_callers_axes_and_nowhere_else(kind):
    lots = lotfit.Lots([*AGES, 5, -1], failed=[1] * 6 + [0, 1], sizes=[6, 1, 1, 0])
    figure = Figure(figsize=(9, 4))
    other, ax = figure.subplots(1, 2)
    place = ax.get_position().bounds
    with pytest.warns(UserWarning, match="No unit failed|negative"):
        assert plot(lots, kind=kind, ax=ax) is figure
    assert (figure.get_size_inches().tolist(), ax.get_position().bounds) == ([9, 4], place)
    assert (bool(ax.lines), bool(other.lines), figure.texts) == (True, False, [])
    figure.savefig(io.BytesIO(), dpi=20)
    plot(lotfit.Lots([-1]), kind=kind).savefig(io.BytesIO(), dpi=20)


def test_many_bands_are_not_filled():
    assert len(plot(fleet(list("ab"))).axes[0].collections) == 2
    assert len(plot(fleet(list("abcd"))).axes[0].collections) == 0


@pytest.mark.parametrize("kind", ["probability", "survival", "hazard", "contour"])
def test_a_second_call_adds_to_the_first(kind):
    ax = Figure().subplots()
    plot(lotfit.Lots(100 * AGES, lot="new"), kind=kind, ax=ax)
    right = ax.get_xlim()[1]
    plot(lotfit.Lots(AGES, lot="old"), kind=kind, ax=ax)
    assert legend(ax.figure) == ["new", "old"]
    assert len({sign.get_color() for sign in ax.get_legend().legend_handles}) == 2
    assert ax.get_xlim()[1] >= right
