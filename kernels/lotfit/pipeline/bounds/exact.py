"""`bounds="exact"`: the chi-square bounds of a Weibull with a fixed shape."""

import math

import numpy as np

from lotfit.data.ordering import in_order
from lotfit.declarations.options import Options
from lotfit.declarations.remarks import Remark
from lotfit.inference import wald
from lotfit.inference.exact import log_gamma_quantile
from lotfit.inference.quantities import Scale
from lotfit.pipeline.bounds.censoring_schemes import is_type2
from lotfit.pipeline.candidates import Fitted
from lotfit.pipeline.lives import asked_for
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device

_TAKEN_AS_TYPE2 = (
    "The test is taken to have ended at its last failure. If it ended at a set time, give "
    "design type1, which lowers the lower bounds."
)


def exact_bounds(device: Device, fitted: Fitted, options: Options, results: ResultBuilder) -> None:
    """Write the bounds on the scale, lives, reliabilities and residual lives.

    With r failures, r times the true cumulative hazard over the fitted one follows a gamma
    distribution of order r: half a chi-square with 2r degrees of freedom. So each bound is read off
    the fitted line, once its hazard is multiplied by a gamma quantile over r.
    """
    lots, estimate, model = fitted.lots, fitted.estimate, fitted.candidate.model
    failures = results.failures[lots.index].astype(float)
    ends_at_failure = np.full(len(lots), options.design == "type2")
    if options.design == "auto":
        ends_at_failure = is_type2(in_order(lots), len(lots))
        has_survivors = results.units[lots.index] > failures
        results.note(
            lots.index[ends_at_failure & has_survivors], Remark.TAKEN_AS_TYPE2, _TAKEN_AS_TYPE2
        )
    # The gamma's order for each side. A test that ended at a set time might have been about to have
    # one more failure, so its lower bound takes r + 1.
    orders = failures + ~ends_at_failure, failures
    for side, order, z in zip(("lower", "upper"), orders, options.z_critical, strict=True):
        if math.isnan(z):
            continue
        # A lower bound on life is an upper bound on the hazard, hence -z. Lots share few orders,
        # so each quantile is found once.
        distinct, place = np.unique(order, return_inverse=True)
        log_quantile = device.over_values(log_gamma_quantile, distinct, -z)[place]
        intercept, log_shape = estimate.parameters
        line = estimate._replace(
            parameters=(intercept + log_quantile - np.log(failures), log_shape)
        )
        # The scale ignores its `at`. Only the line's value is wanted, so the critical values are 0.
        for name, quantity, at in (("scale", Scale(), 1.0), *asked_for(options)):
            found = device.over_values(
                wald.bounded, line, at, (0, 0), model=model, quantity=quantity
            )
            results.put(lots.index, [f"{name}_{side}"], [found.value])
