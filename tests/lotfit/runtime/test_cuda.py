import jax

from tests.support.kernels import every_program


def test_every_kernel_lowers_for_cuda_and_never_calls_the_host():
    programs = every_program()
    assert len(programs) >= 4
    for program in programs:
        with jax.enable_x64(True):
            lowered = program.jit().trace(*program.signature()).lower(lowering_platforms=("cuda",))
        assert "callback" not in lowered.as_text()
