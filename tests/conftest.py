import os
import re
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


# Nearly all the time goes to compiling. Each further family compiles everything again, and so does
# a further model on a dataset with further kinds of row.
SLOW_CASES = re.compile("lognormal|loglogistic|mixed defective|circuit_pack_04|alloy_c|jep118")


def pytest_collection_modifyitems(items):
    for item in items:
        case = item.callspec.id if hasattr(item, "callspec") else ""
        is_basic = item.originalname == "test_other_families" and "lognormal" in case
        is_swept = item.path.name == "test_sweep.py"  # it chooses its own fast part
        if SLOW_CASES.search(case) and not (is_basic or is_swept):
            item.add_marker(pytest.mark.slow)
