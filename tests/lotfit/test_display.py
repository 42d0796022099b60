"""What a person sees of `Lots` and `Fits`, and their ways in and out."""

import inspect
import json
import pydoc
import re
from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

import lotfit
import lotfit_service
from lotfit import Lots
from lotfit.declarations.options import declared_for
from tests.support.files import assert_same
from tests.support.papers import ZAIONTZ

ODD = "<b>$x$\x1b[31m\x9b"


def fleet(lots):
    names = [ODD, *map(str, range(1, lots))]
    return Lots(np.tile([3.0, 5, 9], lots), sizes=[3] * lots, lot=names)


def test_one_lot_is_a_block_with_its_bounds():
    fits = lotfit.fit(Lots(**ZAIONTZ), confidence=0.9)
    shown = repr(fits)
    assert "Weibull, by maximum likelihood. 90% two-sided Wald bounds." in shown
    lines = {line.split()[0]: line.split()[1:] for line in shown.splitlines() if line}
    assert (lines["shape"][0], lines["scale"][0]) == ("3.55", "755")  # as published
    for label in ("shape", "scale", "B10"):
        wanted = [fits[label.lower() + side][0] for side in ("", "_lower", "_upper")]
        assert [float(cell.replace(",", "")) for cell in lines[label]] == pytest.approx(
            wanted, 5e-3
        )
    assert "fewer than 5 failures" not in shown
    assert "fewer than 5 failures" in repr(lotfit.fit(fleet(1)))


@pytest.mark.parametrize("lots", [0, 1, 3, 4, 200])
@pytest.mark.parametrize("make", [lambda lots: lots, lotfit.fit, lotfit.pool])
def test_any_number_of_lots_is_short_and_their_names_stay_text(lots, make):
    thing = make(fleet(lots) if lots else Lots([], sizes=[]))
    text, html = repr(thing), thing._repr_html_()
    assert len(text.splitlines()) < 45
    assert max(map(len, text.splitlines())) <= 80
    assert not re.search("[\x1b\x9b]", text + html)
    assert ("<b>$x$" in text, "&lt;b&gt;$x$" in html, "<b>$" in html) == (lots > 0, lots > 0, False)


def test_a_row_and_a_dict_hold_python_values():
    fits = lotfit.fit(fleet(3))
    assert json.loads(json.dumps(fits.row("2"))) == fits.to_polars().row(2, named=True)
    assert fits.row(2) == fits.row("2")
    assert pl.DataFrame(fits.to_dict()).equals(fits.to_polars())
    assert lotfit.fit(fleet(1)).row()["lot"] == ODD
    with pytest.raises(ValueError, match="there are 3 lots"):
        fits.row()


def test_a_wrong_name_gets_a_short_hint():
    fits = lotfit.fit(fleet(300), b_life=np.arange(1, 90))
    for wrong, hint in (
        (lambda: fits["shpe"], "'shape'"),
        (lambda: fits["17"], r"fits.row"),
        (lambda: fits[0], "no column"),
        (lambda: fits.row("1700"), "'170'"),
    ):
        with pytest.raises(KeyError, match=hint) as caught:
            wrong()
        assert len(str(caught.value)) < 160


def test_a_dataframe_of_fits_is_right_or_refused():
    fits = lotfit.fit(fleet(3))
    assert pl.DataFrame(fits).equals(fits.to_polars())
    with pytest.raises(TypeError, match="to_pandas"):
        pd.DataFrame(fits)


@pytest.mark.parametrize(
    ("function", "job"),
    [
        *((getattr(lotfit, job), job) for job in ("fit", "pool", "compare")),
        (lotfit_service.plot, "fit"),
        (lotfit_service.report, "report"),
        (lotfit_service.Client.stream, "fit"),
        (lotfit_service.AsyncClient.pool, "pool"),
    ],
)
def test_help_and_the_signature_have_every_option(function, job):
    shown = " ".join(pydoc.plain(pydoc.render_doc(function)).split())
    for name, declared in declared_for(job).items():
        assert f"{name}: {declared.help}" in shown
        assert inspect.signature(function).parameters[name].default == declared.default


def test_lots_take_the_words_of_files_and_one_name():
    wanted = Lots([1, 2, 3, 4], status=["failed", "right", "removed", None], lot=["A17"] * 4)
    for words in (["F", "S", "Withdrawn", ""], [" FAILED", "Right-censored", "ausgebaut", "NA"]):
        assert_same(Lots([1, 2, 3, 4], status=pd.Series(words), lot="A17"), wanted)
    with pytest.raises(ValueError, match="got 'T'"):
        Lots([1, 2], status=["F", "T"])
    with pytest.raises(ValueError, match="use status="):
        Lots([1, 2], failed=["F", "S"])


@pytest.mark.parametrize("column", [list, pd.Series, pl.Series, lambda c: np.array(c, "m8[m]")])
def test_timedeltas_become_ages_in_the_unit_asked_for(column):
    time, entry = column([timedelta(hours=36), timedelta(7)]), column([timedelta(1), None])
    got = Lots(time, entry=entry, time_unit="hours")._rows.columns
    np.testing.assert_array_equal([got["time"], got["entry"]], [[36, 168], [24, np.nan]])
    with pytest.raises(ValueError, match="time_unit="):
        Lots(time)
    with pytest.raises(ValueError, match="these are numbers"):
        Lots([1, 2], time_unit="hours")


def test_close_bounds_get_the_digits_that_tell_them_apart():
    (line,) = re.findall("B10 .*", repr(lotfit.fit(Lots(1000 + np.arange(1, 7) / 10))))
    assert len(set(line.split())) == 4


def test_a_number_among_timedeltas_is_refused():
    with pytest.raises(ValueError, match="mixes timedeltas"):
        Lots([timedelta(1), 5], time_unit="days")
    assert np.isnan(Lots([timedelta(1), pd.NA], time_unit="days")._rows.time[1])
