"""Compiling in a child process: it can be given up, and cannot end its parent."""

import os
import signal
from dataclasses import replace

import numpy as np
import pytest

from lotfit.runtime import cache, store
from lotfit.runtime.child_compiler import ChildCompiler, CompilerFailed
from lotfit.runtime.device import find_devices
from lotfit.runtime.interruptions import Interrupted, interrupted_when
from lotfit.runtime.supervision import Supervisor
from tests.support import odd_kernels


class InChild(Supervisor):
    def __init__(self):
        self.children = ChildCompiler(1)

    def builder(self):
        return self.children.build


@pytest.fixture
def run(monkeypatch):
    monkeypatch.setenv("LOTFIT_CACHE_DIR", "")
    cache.forget()
    device = replace(find_devices("cpu")[0], supervisor=InChild())
    return lambda kernel, **static: device.over_values(kernel, np.ones(1), **static)[0]


def give_up_on_waiting(run, folder):
    """The number of the process that was building it."""
    with interrupted_when(lambda: any(folder.glob("*.began"))), pytest.raises(Interrupted):
        run(odd_kernels.waiting, folder=str(folder))
    (began,) = folder.glob("*.began")
    return int(began.stem)


def test_an_abort_fails_one_build_and_the_next_goes_on(run):
    with pytest.raises(CompilerFailed, match="compiler's process ended"):
        run(odd_kernels.aborting)
    assert run(odd_kernels.where_traced) - 1 not in (0, os.getpid())


def test_an_unwanted_build_makes_way_for_a_wanted_one(run, tmp_path):
    first = give_up_on_waiting(run, tmp_path)
    assert run(odd_kernels.where_traced) - 1 != first
    with pytest.raises(ProcessLookupError):
        os.kill(first, 0)


def test_otherwise_it_goes_on_for_a_caller_who_comes_back(run, tmp_path):
    first = give_up_on_waiting(run, tmp_path)
    (tmp_path / f"{first}.began").unlink()
    (tmp_path / "go").touch()
    assert run(odd_kernels.waiting, folder=str(tmp_path)) == 2
    assert not any(tmp_path.glob("*.began"))  # it was not traced again


def test_a_child_with_other_source_builds_nothing(run, monkeypatch):
    monkeypatch.setattr(store, "SOURCE", "before an upgrade")
    with pytest.raises(RuntimeError, match="files have changed"):
        run(odd_kernels.where_traced)


def test_what_a_child_built_is_found_on_disk_without_one(run, monkeypatch, tmp_path):
    monkeypatch.setenv("LOTFIT_CACHE_DIR", str(tmp_path))
    first = run(odd_kernels.where_traced)
    cache.forget()
    monkeypatch.setattr(InChild, "builder", lambda _: pytest.fail("it was built again"))
    assert run(odd_kernels.where_traced) == first


def test_a_child_that_was_killed_while_idle_is_replaced(run, tmp_path):
    first = int(run(odd_kernels.where_traced)) - 1
    os.kill(first, signal.SIGKILL)
    os.waitid(os.P_PID, first, os.WEXITED | os.WNOWAIT)
    (tmp_path / "go").touch()
    assert run(odd_kernels.waiting, folder=str(tmp_path)) == 2
