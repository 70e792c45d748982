"""Compiling in a second process."""

import importlib
import sys

import numba
import numpy as np
import pytest

import linesr
from linesr._filaments import step
from linesr._runtime import compile_ahead, kernel_cache
from linesr._runtime.compile_ahead import compiling_ahead

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")

MODULE = """
from linesr._runtime import compiled, kernel_cache

kernel_cache._fingerprint = lambda module: 1

@compiled.lean_kernel
def twice(value):
    return 2 * value

def example():
    twice(1)

def crash():
    raise SystemExit(1)

def hang():
    import time
    time.sleep(600)
"""


@pytest.fixture
def module(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(kernel_cache, "_fingerprint", kernel_cache._fingerprint)  # restored afterwards
    (tmp_path / "doubling.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("doubling")
    del sys.modules["doubling"]


@pytest.mark.parametrize(("example", "workers", "hits"), [("example", 2, 1), ("example", 1, 0), ("crash", 2, 0)])
def test_a_kernel_comes_from_the_other_process_or_else_is_compiled_here(module, example, workers, hits):
    with compiling_ahead(module.twice, getattr(module, example), workers):
        assert (module.twice(4), module.twice.stats.cache_hits.total()) == (8, hits)


def test_a_process_that_hangs_is_given_up_and_ended(module, monkeypatch):
    start, started = compile_ahead._start, []
    monkeypatch.setattr(compile_ahead, "_start", lambda example: started.append(start(example)) or started[0])
    monkeypatch.setattr(compile_ahead, "LONGEST_WAIT", 0.1)
    with compiling_ahead(module.twice, module.hang, 2):
        assert module.twice(4) == 8
    assert started[0].poll() is not None


def test_no_process_starts_from_an_application_or_for_a_kernel_on_disk(module, monkeypatch):
    started = []
    monkeypatch.setattr(compile_ahead, "_start", started.append)
    with monkeypatch.context() as application:
        application.setattr(sys, "executable", "/opt/Fiji/fiji")
        with compiling_ahead(module.twice, module.example, 2):
            module.twice(4)
    with compiling_ahead(importlib.reload(module).twice, module.example, 2):
        assert not started


def test_the_example_has_the_types_of_a_real_trace():
    step.step_no_curves()
    linesr.trace_filaments(linesr.simulate.draw_filaments(1, (32, 32), rng=0)[0].astype(np.float32))
    assert len(step._step.signatures) == 1
