"""Life distributions for thousands of censored lots at once.

>>> import lotfit
>>> lots = lotfit.Lots([509, 660, 386, 900], failed=[1, 1, 1, 0])
>>> lotfit.fit(lots)["outcome"].tolist()
['ok']
"""

from typing import TYPE_CHECKING

from lotfit.lazy import on_first_use
from lotfit.runtime import forks as _forks  # noqa: F401  (it must be there before any fork)

__version__ = "0.2.0"
__all__ = [
    "Fits",
    "Forecast",
    "Lots",
    "Outcome",
    "PooledFits",
    "compare",
    "fit",
    "fit_padded",
    "forecast",
    "iterate",
    "mean_cumulative",
    "nonparametric",
    "pool",
]

if TYPE_CHECKING:
    from lotfit.declarations.outcomes import Outcome
    from lotfit.fits import Fits, PooledFits
    from lotfit.fitting import compare, fit, forecast, iterate, mean_cumulative, nonparametric, pool
    from lotfit.forecasts import Forecast
    from lotfit.lots import Lots
    from lotfit.padded import fit_padded
else:
    __getattr__ = on_first_use(
        __name__,
        {
            "lotfit.fits": "Fits PooledFits",
            "lotfit.fitting": "compare fit forecast iterate mean_cumulative nonparametric pool",
            "lotfit.forecasts": "Forecast",
            "lotfit.lots": "Lots",
            "lotfit.padded": "fit_padded",
            "lotfit.declarations.outcomes": "Outcome",
        },
    )

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
