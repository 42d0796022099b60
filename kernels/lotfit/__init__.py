"""Life distributions for thousands of censored lots at once.

>>> import lotfit
>>> lots = lotfit.Lots([509, 660, 386, 900], failed=[1, 1, 1, 0])
>>> lotfit.fit(lots)["outcome"].tolist()
['ok']
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lotfit.fits import Fits, PooledFits
    from lotfit.fitting import fit
    from lotfit.fleet.pooling import pool
    from lotfit.iteration import iterate
    from lotfit.lots import Lots
    from lotfit.outcomes import Outcome
    from lotfit.padded import fit_padded

__version__ = "0.1.0"
__all__ = ["Fits", "Lots", "Outcome", "PooledFits", "fit", "fit_padded", "iterate", "pool"]

# Loaded on first use, so that a client, or `lotfit --help`, never pays for importing JAX.
_HOMES = {
    "Fits": "fits",
    "Lots": "lots",
    "Outcome": "outcomes",
    "fit": "fitting",
    "fit_padded": "padded",
    "iterate": "iteration",
    "pool": "fleet.pooling",
    "PooledFits": "fits",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'lotfit' has no attribute {name!r}")
        return getattr(importlib.import_module(f"lotfit.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
