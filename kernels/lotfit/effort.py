"""How much work a fit is, so that it can be shared out, and limited by a server."""

from lotfit.options import Options

# Beyond these, likelihood bounds are as good as simulated ones, or simulation is too slow.
MOST_SIMULATED_FAILURES = 1000
MOST_SIMULATED_ROWS = 20_000
MOST_RANKED_FAILURES = 100_000


def effort(options: Options) -> int:
    """The rough cost of a row, relative to a plain Weibull fit's."""
    cost = {"weibull": 1, "exponential": 4, "best": 32}.get(options.distribution, 12)
    if options.bounds in ("likelihood", "simulated"):
        cost *= 6 * (2 + len(options.b_life) + len(options.reliability_at))
    if options.simulates:
        cost += options.simulations
    cost += 4 * (options.method != "mle") + 40 * options.threshold + 30 * options.sample_moments
    return (
        cost
        + (len(options.b_life) + len(options.reliability_at)) // 8
        + len(options.residual_life_at)
    )
