"""Import on first use, so that a client, or `lotfit --help`, never pays for importing JAX."""

import importlib
from collections.abc import Callable
from typing import Any

_OF_THE_SERVICE = ("read_lots", "plot", "report", "Client")  # which newcomers look for here


def on_first_use(module: str, exports: dict[str, str]) -> Callable[[str], Any]:
    """A `__getattr__` for `module`. `exports` has other modules, and the names taken from each."""
    homes = {name: home for home, names in exports.items() for name in names.split()}

    def find(name: str) -> Any:
        if name not in homes:
            hint = f": it is lotfit_service.{name}" * (name in _OF_THE_SERVICE)
            raise AttributeError(f"module {module!r} has no attribute {name!r}{hint}")
        return getattr(importlib.import_module(homes[name]), name)

    return find
