import jax
import pytest

from lotfit.numerics.masked import FOR_CPU
from tests.support.kernels import every_program


@pytest.fixture
def for_gpu():
    token = FOR_CPU.set(False)
    yield
    FOR_CPU.reset(token)


@pytest.mark.slow
def test_every_kernel_lowers_for_cuda_and_never_calls_the_host(for_gpu):
    programs = every_program()
    assert len(programs) >= 4
    for program in programs:
        with jax.enable_x64(True):
            lowered = program.jit().trace(*program.signature()).lower(lowering_platforms=("cuda",))
        assert "callback" not in lowered.as_text()
        assert "optimization_barrier" not in lowered.as_text()
