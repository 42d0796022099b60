import jax
import pytest

from tests.support.kernels import every_program


@pytest.mark.slow
def test_every_kernel_lowers_for_cuda_and_never_calls_the_host():
    programs = every_program()
    assert len(programs) >= 4
    for program in programs:
        with jax.enable_x64(True):
            traced, _ = program._replace(for_cpu=False).trace(program.signature())
            lowered = traced.lower(lowering_platforms=("cuda",)).as_text()
        assert "callback" not in lowered
        assert "optimization_barrier" not in lowered
