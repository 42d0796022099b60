"""Charges grow with each option as the work does. `benchmarks.charges` times them."""

import numpy as np
import pytest
from pytest import approx

from benchmarks.charges import made_lots
from benchmarks.hostile_lots import chained_cohorts
from lotfit.data.cost import cost_of
from lotfit.declarations.conflicts import parse_options
from lotfit.declarations.options import DECLARED
from lotfit_service.server.settings import Settings

ROWS = 100_000


def work(lots, job="fit", **options):
    lots, parsed = lots._bound(parse_options(options, job))
    cost = cost_of(lots._rows, parsed, job)
    return cost.call + cost.of_lots


@pytest.mark.parametrize("model", DECLARED["model"].kind.words)
def test_every_period_is_charged_for_every_running_row(model):
    lots, most = made_lots(1, ROWS, model=model), DECLARED["periods"].kind.most
    few, many = (work(lots, model=model, horizon=1, periods=n) for n in (10, most))
    assert many - few > (most - 10) * np.sum(lots._rows.status == 2)


def test_every_mode_is_charged_for_every_row():
    few, many = (
        work(made_lots(1, ROWS, modes=modes, model="competing"), model="competing")
        for modes in (8, 64)
    )
    assert many / few == approx(8, rel=0.05)


def test_chained_cohorts_are_charged_for_their_steps():
    few, many = (work(chained_cohorts(lots), "compare") for lots in (1000, 4000))
    assert many > 10 * few


@pytest.mark.parametrize("name", ["b_life", "reliability_at", "residual_life_at"])
def test_every_value_of_a_list_is_charged_for_every_lot(name):
    lots, most = made_lots(1000, 12), Settings.max_option_values
    few, many = (work(lots, **{name: np.linspace(1, 99, n)}) for n in (2, most))
    assert many - few > (most - 2) * len(lots)


def test_every_simulation_is_charged_for_every_row():
    lots, most = made_lots(1, 500), DECLARED["simulations"].kind.most
    assert work(lots, bounds="simulated", simulations=most) > most * 500
