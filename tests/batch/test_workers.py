"""Worker processes and a Dask cluster give what one process gives."""

import json
import logging
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from linesr.batch import process_files
from linesr.batch._work import local, worker_pool
from linesr.batch._work.in_flight import TASKS_PER_WORKER, in_flight
from linesr.batch._work.thread_warnings import collecting_warnings

ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def test_dead_worker_fails_one_file_and_the_next_run_mends_it(write, out, tmp_path, contents, monkeypatch):
    paths, started, start = [write("in/a.tif", frames=4), write("in/b.tif", frames=4, col=20)], [], worker_pool._start

    def start_and_kill_the_first():
        started.append(start())
        started[0].kill()
        return started[-1]

    process_files(paths, tmp_path / "alone", workers=1)
    monkeypatch.setattr(local, "WORTH_A_POOL", 0)
    monkeypatch.setattr(worker_pool, "_start", start_and_kill_the_first)
    summary = process_files(paths, out, workers=2)
    assert list(summary["status"]) == ["failed", "ok"] and "worker process died" in summary["message"][0]
    assert all(worker.poll() is not None for worker in started)
    process_files(paths, out, workers=1)
    assert all(contents(out / name) == contents(tmp_path / "alone" / name) for name in "ab")


def test_this_process_is_one_of_the_workers_and_the_others_start_early(write, out, traced, monkeypatch):
    traced_at_start, start = [], worker_pool._start
    monkeypatch.setattr(local, "WORTH_A_POOL", 0)
    monkeypatch.setattr(worker_pool, "_start", lambda: traced_at_start.append(len(traced)) or start())
    assert process_files(write(frames=6), out, workers=2)["planes"] == 6
    assert traced_at_start == [0] and local.TRIAL_PLANES < len(traced) < 6


def test_closing_the_pool_stops_the_plane_in_this_process(monkeypatch):
    has_begun = threading.Event()

    def endless(task, threads, progress):
        has_begun.set()
        while True:
            progress(0)

    monkeypatch.setattr(worker_pool, "run_task", endless)
    pool = worker_pool.WorkerPool(1, 1)
    future = pool.submit(None)
    assert has_begun.wait(60)
    pool.close()
    assert future.result() == worker_pool.STOPPED


def test_single_plane_starts_no_process(write, out, monkeypatch):
    monkeypatch.setattr(local, "WORTH_A_POOL", 0)
    monkeypatch.delattr(local, "WorkerPool")
    assert process_files(write(), out, workers=2)["status"] == "ok"


def test_planes_in_flight_are_bounded():
    submitted = []

    def submit(task):
        submitted.append(Future())
        submitted[-1].set_result(task)
        return submitted[-1]

    ahead = [len(submitted) - k for k, _ in enumerate(in_flight(iter(enumerate(range(50))), submit, lambda: 3))]
    assert (len(ahead), max(ahead)) == (50, 3 * TASKS_PER_WORKER)


def test_each_thread_collects_its_own_warnings():
    both, usual = threading.Barrier(2, timeout=60), warnings.showwarning

    def work(text):
        with collecting_warnings() as messages:
            both.wait()
            warnings.warn(text, stacklevel=1)
            both.wait()
        return messages

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(work, "ab")) == [["a."], ["b."]]
    assert warnings.showwarning is usual


@pytest.fixture
def cluster(tmp_path):
    """The address and process of a scheduler, and a function that starts a worker."""
    distributed = pytest.importorskip("distributed")
    with ExitStack() as stack:

        def start(*words):
            command = [sys.executable, "-m", "dask", *words, *ON_LOOPBACK]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        def start_workers(count):
            workers = [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(count)]
            with distributed.Client(address, set_as_default=False) as client:
                client.wait_for_workers(count, timeout=120)
            return workers

        file = tmp_path / "scheduler.json"
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", file)
        while not (file.exists() and file.read_text().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        yield address, scheduler, start_workers


def test_cluster_survives_a_worker_and_reports_a_lost_scheduler(
    write, out, tmp_path, contents, cluster, traced, caplog
):
    address, scheduler, start_workers = cluster
    path, (victim, survivor) = write(frames=12), start_workers(2)
    summary = process_files(path, out, scheduler=address, progress=lambda done: done > 0.25 and victim.kill())
    assert (summary["status"].item(), victim.wait(60) != 0, survivor.poll(), traced) == ("ok", True, None, [])
    process_files(path, tmp_path / "local")
    assert contents(out / "cell") == contents(tmp_path / "local/cell")

    logging.getLogger("distributed").addHandler(caplog.handler)
    with pytest.raises(ConnectionError, match="was lost"):
        process_files(path, tmp_path / "cut", scheduler=address, progress=lambda done: done > 0.25 and scheduler.kill())
    logging.getLogger("distributed").removeHandler(caplog.handler)
    assert "Traceback" not in caplog.text
    process_files(path, tmp_path / "cut")
    assert contents(tmp_path / "cut/cell") == contents(out / "cell")
    assert len(traced) <= 12 + 8


def test_missing_extra_names_the_install_command(write, out, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r"pip install .*\[cluster\]"):
        process_files(write(), out, scheduler="never used")


def test_workers_are_limited_by_the_memory_that_psutil_reports(monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=128e9))
    assert local._workers_in_memory(2048**2) == 40  # 70% of it, at 2.2 GB each
