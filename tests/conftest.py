import os
from pathlib import Path

import pytest

# Before JAX starts: several CPU devices stand in for GPUs, and mixed types are errors in kernels.
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "3")
os.environ.setdefault("JAX_NUMPY_RANK_PROMOTION", "raise")
os.environ.setdefault("JAX_NUMPY_DTYPE_PROMOTION", "strict")
os.environ.setdefault("LOTFIT_CACHE_DIR", str(Path(__file__).parents[1] / ".kernel_cache"))
pytest.register_assert_rewrite("tests.support")


@pytest.fixture(scope="session")
def server():
    from tests.support.servers import running_server

    with running_server() as started:
        yield started
