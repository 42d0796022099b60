"""What faces outward: the gRPC server and its clients, files and the command line."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lotfit_service.client.asynchronous import AsyncClient
    from lotfit_service.client.blocking import Client
    from lotfit_service.cluster.frames import fit_dask
    from lotfit_service.errors import ServerError
    from lotfit_service.files.reading import read_lots
    from lotfit_service.reports.figure import plot
    from lotfit_service.reports.page import report

__all__ = ["AsyncClient", "Client", "ServerError", "fit_dask", "plot", "read_lots", "report"]

# Loaded on first use, so that each program pays only for the libraries that it needs.
_HOMES = {
    "AsyncClient": "client.asynchronous",
    "fit_dask": "cluster.frames",
    "Client": "client.blocking",
    "ServerError": "errors",
    "read_lots": "files.reading",
    "plot": "reports.figure",
    "report": "reports.page",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'lotfit_service' has no attribute {name!r}")
        try:
            return getattr(importlib.import_module(f"lotfit_service.{_HOMES[name]}"), name)
        except ImportError as error:
            if name != "fit_dask":
                raise
            missing = error

        def fit_dask(*_: Any, **__: Any) -> Any:
            """Needs the extra `dask`. Only a call fails without it, so that `help` still works."""
            raise missing

        return fit_dask

    def __dir__() -> list[str]:
        return __all__
