"""The installed package: its samples, its imports and its compiled code."""

import errno
import gc
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
import tifffile
from scipy.spatial import KDTree

import linesr
from linesr._runtime import compiled, kernel_cache, pipelines

SAMPLES = Path(__file__).parents[1] / "sample_images"


def test_the_sample_filaments_are_traced_as_their_truth_says():
    truth = np.loadtxt(SAMPLES / "filaments_truth.csv", delimiter=",", skiprows=1)
    found = linesr.trace_filaments(tifffile.imread(SAMPLES / "filaments.tif"))
    assert len(found) == pytest.approx(13, abs=1)
    assert np.mean(KDTree(truth[:, 1:]).query(np.concatenate(found.paths))[0] < 0.7) > 0.97


def test_the_sample_lines_are_found_as_their_truth_says():
    truth = np.loadtxt(SAMPLES / "lines_truth.csv", delimiter=",", skiprows=1)
    found = linesr.detect_lines(tifffile.imread(SAMPLES / "lines.tif"))
    np.testing.assert_allclose(np.sort(found.dists), np.sort(truth[:, 1]), atol=0.3)


def test_tracing_needs_no_extra():
    code = (
        "import sys; sys.modules.update(dict.fromkeys(['napari', 'qtpy', 'cvxpy', 'dask']))\n"
        "import linesr; linesr.trace_filaments(linesr.simulate.draw_filaments(1, (32, 32), rng=0)[0])"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_batch_is_planned_without_the_solvers_so_that_its_workers_start_early():
    code = "import sys, linesr._cli.run; assert not {'numba', 'scipy', 'matplotlib'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    # A file stands where each cache folder would go, which stops even root.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "doubling.py").write_text(
        "from linesr._runtime.compiled import kernel\ntwice = kernel(lambda x: 2 * x)\n"
    )
    blocked = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "__pycache__" / "below"))
    code = "import doubling; assert doubling.twice(4) == 8 and doubling.twice.signatures"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=os.environ | blocked, check=True)


@pytest.fixture(params=[compiled.kernel, compiled.lean_kernel])
def doubling(request, tmp_path, monkeypatch):
    """Makes a kernel anew, as another process would, with its cache in `tmp_path`."""
    if numba.config.DISABLE_JIT:
        pytest.skip("nothing is compiled")
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(kernel_cache, "_fingerprint", lambda module: 1)
    return lambda: request.param(twice)


def twice(value):
    return 2 * value


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_corrupt_cache_is_compiled_again_and_mended(doubling, tmp_path, suffix, kept):
    doubling()(4)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:kept])
    for hits in 0, 1:
        kernel = doubling()
        assert (kernel(4), kernel.stats.cache_hits.total()) == (8, hits)


def test_kernels_run_when_the_caches_disk_is_full(doubling, tmp_path, monkeypatch):
    def full(*paths):
        raise OSError(errno.ENOSPC, "No space left on device")

    kernel = doubling()
    monkeypatch.setattr(os, "replace", full)
    assert kernel(4) == 8 and not list(tmp_path.rglob("*.nbi"))


def test_kernels_run_uncached_if_numbas_private_parts_change(doubling, monkeypatch):
    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.__init__", lambda self, *given, **named: None)
    kernel = doubling()
    assert kernel(4) == 8 and kernel.stats.cache_path is None
    assert compiled._if_known(_nrt=False, no_such_option=True) == {"_nrt": False}


@pytest.mark.parametrize("is_shortened", [True, False])
def test_a_kernel_calls_an_inner_function_with_or_without_numbas_private_parts(is_shortened, monkeypatch):
    if not is_shortened:
        monkeypatch.setattr(pipelines, "_LIBRARY_PARTS", ("no_such_part",))
    callee = compiled.inner(twice)
    caller = numba.njit(pipeline_class=pipelines.LeanCompiler)(lambda value: callee(value) + 1)
    assert caller(4) == 9 and gc.isenabled()
    assert ("available_externally" in callee.inspect_llvm(callee.signatures[0])) == is_shortened


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
def test_a_kernels_cache_depends_on_the_files_that_it_calls(monkeypatch):
    from linesr._lines.fit import fit_lines

    stamp, read = fit_lines._cache._cache_file._source_stamp, Path.read_bytes
    assert stamp == kernel_cache._fingerprint("linesr._lines.fit")
    monkeypatch.setattr(Path, "read_bytes", lambda path: read(path) + b"#" * (path.name == "profile.py"))
    monkeypatch.setattr(kernel_cache, "_fingerprint", kernel_cache._fingerprint.__wrapped__)
    assert stamp != kernel_cache._fingerprint("linesr._lines.fit")
