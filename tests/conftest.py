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
    from tests.support.servers import HALF_WARM, running_server

    with running_server(program=HALF_WARM) as started:
        yield started


def pytest_collection_modifyitems(items):
    """Nearly all the time goes to compiling, and each family compiles everything again."""
    for item in items:
        case = item.callspec.id if hasattr(item, "callspec") else ""
        is_basic = item.originalname == "test_other_families" and "lognormal" in case
        if ("lognormal" in case or "loglogistic" in case) and not is_basic:
            item.add_marker(pytest.mark.slow)
