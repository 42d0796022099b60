"""Bulk work on Dask. Only workers import JAX."""

import importlib.util

if not all(map(importlib.util.find_spec, ("dask", "distributed", "pandas", "pyarrow"))):
    raise ImportError("a cluster needs Dask: install the extra with pip install 'lotfit[dask]'")
