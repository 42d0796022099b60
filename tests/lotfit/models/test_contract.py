"""What every model in the table of recipes must do. Expected values are identities, or SciPy's."""

import functools
import pkgutil

import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx
from scipy import integrate

import lotfit
from lotfit.data.covariates import with_terms
from lotfit.declarations.conflicts import parse_options
from lotfit.declarations.recipes import ANY, FAMILIES, MODELS, REGRESSION, THRESHOLD, USUALLY
from lotfit.models.likelihood import log_likelihood
from lotfit.models.model import Model, ProfiledModel
from lotfit.models.risk_intervals import Interval, risk_intervals
from lotfit.numerics import jet
from lotfit.numerics.jet import Jet
from lotfit.pipeline.kinds import classify, over_kinds
from lotfit.runtime.device import find_devices

(CPU,) = find_devices("cpu")
ROWS = {
    "time": [1.0, 1.3, 1.7, 2.1, 2.6, 3.0, 1.5],
    "time_upper": [0, 0, 0, 2.5, 0, 0, 0],
    "entry": [0, 0, 0.9, 0, 0, 1.2, 0],
    "status": ["failed", "failed", "failed", "interval", "right", "right", "left"],
}
POINT, STEP = (-0.7, 0.5, 0.8, 0.9, 0.6), 1e-5


def every_model():
    for recipe in (*MODELS.values(), THRESHOLD, REGRESSION):
        accepted = {**USUALLY, **recipe.accepts}["distribution"]
        for family in FAMILIES if recipe.is_parametric else ():
            if accepted is ANY or family in accepted:
                model = pkgutil.resolve_name(f"lotfit.models.{recipe.model}")(family)
                marks = [] if family == "weibull" else [pytest.mark.slow]
                yield pytest.param(recipe, model, id=f"{recipe.model} {family}", marks=marks)


each_model = pytest.mark.parametrize(("recipe", "model"), list(every_model()))


def values(jets):
    return jnp.stack([each.value for each in jets])


def of_rows(rows, point, *, model):
    found = log_likelihood(model, risk_intervals(rows, jnp.array(1.0)), point)
    size = range(len(point))
    gradient = [found.gradient.get(i, 0.0) for i in size]
    hessian = [[found.hessian.get((min(i, j), max(i, j)), 0.0) for j in size] for i in size]
    start = model.start(rows, jnp.array(jnp.nan), jnp.array(1.0)).parameters
    return found.value, jnp.array(gradient), jnp.array(hessian), jnp.stack(start)


def of_ages(x, point, *, model):
    theta, half = jet.variables(point), jnp.array(0.5)
    z = model.z_at(theta, x).value
    log_hazard = model.log_cumulative_hazard(theta, Interval(x)).value
    stretch = model.cumulative_hazard(theta, Interval(x, jnp.log(half))).value
    reported = [model.parameters[k].link.inverse(each, half) for k, each in enumerate(point)]
    reported[0] = half * jnp.exp(model.log_scale(theta).value)
    found = {
        "H": jnp.exp(log_hazard),
        "H from z": jnp.exp(model.family.log_cumulative_hazard(Jet(z)).value),
        "H before": jnp.exp(log_hazard) - stretch,
        "t h": jnp.exp(model.log_hazard(theta, x).value),
        "life at z": model.log_life(theta, z).value,
        "mean": jnp.exp(model.log_mean(theta).value),
        "residual": jnp.exp(model.log_residual_life(theta, x).value),
        "from columns": values(model.from_columns(jet.variables(reported), half)),
    }
    if isinstance(model, ProfiledModel):
        anchored = model.anchored(theta, Jet(x))
        found["z anchored"] = anchored[0].value - z
        found["unanchored"] = values(model.unanchored(anchored, Jet(x)))
        found["from line"] = values(model.from_line(model.as_line(theta)))
    return found


def point_of(model):
    return np.array(POINT[: len(model.parameters)])


@functools.cache
def at_ages(model):
    x = np.linspace(-1.1, 9.9, 2201)  # in steps of 1 / 200, from just beyond a threshold
    return x, CPU.frugal.over_values(of_ages, x, tuple(point_of(model)), model=model)


@each_model
def test_it_has_the_parameters_of_its_recipe_and_no_concrete_parent(recipe, model):
    own = recipe.own_parameters if recipe is not REGRESSION else ("coef_0",)
    assert tuple(each.name for each in model.parameters) == ("scale", "shape", *own)
    assert type(model).__bases__ in ((Model,), (ProfiledModel,))


@each_model
def test_the_start_the_gradient_and_the_hessian(recipe, model):
    size = len(model.parameters)
    points = point_of(model) + STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    columns = {name: np.tile(column, len(points)) for name, column in ROWS.items()}
    lots = lotfit.Lots(**columns, sizes=[7] * len(points), covariates={"v": columns["time"] % 1})
    rows = lots._rows.unlabelled()
    if recipe is REGRESSION:
        rows = with_terms(lots._rows, parse_options({"terms": "v", "at": {"v": 0}}).regressors)
    value, gradient, hessian, start = over_kinds(
        CPU, of_rows, classify(rows), tuple(points.T), model=model
    )
    assert start.shape[1] == size
    assert np.isfinite(start).all()
    for found, lower in ((gradient, value), (hessian, gradient)):
        slopes = (lower[1 : size + 1] - lower[size + 1 :]) / (2 * STEP)
        assert found[0] == approx(slopes, rel=1e-6, abs=1e-7)


@each_model
def test_the_hazards_and_lives_agree(recipe, model):
    x, found = at_ages(model)
    some = slice(200, 400)  # ages from 0.9 to 2.5
    assert found["H from z"][some] == approx(found["H"][some], rel=1e-10)
    assert found["H before"][some] == approx(found["H"][100:300], rel=1e-9)
    assert found["life at z"][some] == approx(x[some], abs=1e-9)
    gathered = integrate.simpson(found["t h"][200:401], x=x[200:401])
    assert gathered == approx(found["H"][400] - found["H"][200], rel=1e-8)


@each_model
def test_the_mean_and_the_residual_life_are_areas_under_the_reliability(recipe, model):
    x, found = at_ages(model)
    if not recipe.all_fail:
        assert np.isposinf([found["mean"][0], found["residual"][200]]).all()
        return
    alive = np.exp(-found["H"])
    # A loglogistic's tail is a power, whose area is known.
    tail = np.exp(x[-1]) * alive[-1] / (found["t h"][-1] - 1)
    area = integrate.simpson((np.exp(x) * alive)[200:], x=x[200:]) + np.nan_to_num(tail)
    assert found["residual"][200] == approx(area / alive[200], rel=1e-6)
    first = np.exp(x[0]) * (1 + alive[0]) / 2 + integrate.simpson(
        (np.exp(x) * alive)[:201], x=x[:201]
    )
    unseen = np.exp(x[0]) * (1 - alive[0]) / 2  # how far off the area before the first age may be
    assert found["mean"][0] == approx(first + area, rel=1e-6, abs=unseen)


@each_model
def test_other_parameters_for_the_same_curve_lead_back(recipe, model):
    _, found = at_ages(model)
    for name in found.keys() & {"from columns", "unanchored", "from line"}:
        assert found[name][200:400] == approx(np.tile(point_of(model), (200, 1)), abs=1e-9), name
    assert "z anchored" not in found or found["z anchored"][200:400] == approx(0, abs=1e-10)
