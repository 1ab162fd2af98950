import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest
from harm import COMMAND, MIB, burst, decay, noise, run

import eccstream
from eccstream.storage import system

NAMES = [f"file{i}" for i in range(6)]


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(NAMES):
        (tmp_path / name).write_bytes(noise(MIB, seed))
    return tmp_path


def harm(folder):
    for name, share in (("file1", 0.01), ("file2", 0.5)):
        with decay(folder / name) as content:
            burst(content, 0.1, share)


@pytest.mark.parametrize("make", [ThreadPoolExecutor, lambda: ProcessPoolExecutor(1, get_context("spawn"))])
def test_any_executor_gives_the_local_reports(files, make):
    with make() as executor:
        assert all(report.ok for report in eccstream.protect(NAMES, executor=executor))
        harm(files)
        assert eccstream.verify(NAMES, executor=executor) == eccstream.verify(NAMES)
        assert eccstream.repair("file1", executor=executor).status == "repaired"
        with pytest.raises(eccstream.StorageError, match=r"^absent: cannot open"):
            eccstream.update("absent", executor=executor)


def test_a_matrix_file_is_found_in_the_folder_of_the_caller(tmp_path, monkeypatch):
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        executor.submit(int).result()  # The worker starts here, and stays.
        monkeypatch.chdir(tmp_path)
        (tmp_path / "data").write_bytes(noise(10_000))
        (tmp_path / "matrix.txt").write_text("1 0 1\n0 1 1\n")
        for codec in ("linear:file=matrix.txt", "linear:file=absent.txt"):
            here, there = (
                eccstream.protect(["data"], codec=codec, force=True, executor=one)[0]
                for one in (None, executor)
            )
            assert (here.codec, str(here.error)) == (there.codec, str(there.error))
            assert there.ok == ("absent" not in codec)


@pytest.mark.slow
def test_a_scheduler_without_workers_that_then_dies(files):
    serve = [sys.executable, "-m", "dask", "scheduler", "--host=127.0.0.1", "--port=0", "--no-dashboard"]
    options = {"stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*serve, "--dashboard-address=127.0.0.1:0"], **options) as scheduler:
        try:
            address = next(line.split()[-1] for line in scheduler.stderr if "Scheduler at" in line)
            verify = subprocess.Popen([*COMMAND, "verify", "file0", "--cluster", address], **options)
            assert "has no workers; waiting" in verify.stderr.readline()
        finally:
            scheduler.kill()
    errors = verify.communicate(timeout=100)[1]
    assert verify.returncode == 4 and "has been lost" in errors
    assert all(line.startswith("eccstream: ") for line in errors.splitlines()), errors


def holds(pid, path):
    folder = f"/proc/{pid}/fd"
    return any(os.path.realpath(f"{folder}/{fd}") == str(path) for fd in os.listdir(folder))


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="looks for the busy worker in /proc")
@pytest.mark.slow
def test_a_real_cluster_that_loses_a_worker(tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(local_directory=str(tmp_path / "dask"), **options) as cluster,
        Client(cluster) as client,
    ):
        workers, remote = client.run(os.getpid).values(), ["--cluster", cluster.scheduler_address]
        monkeypatch.chdir(tmp_path)  # The workers stay where they are.
        for seed, name in enumerate(NAMES):
            (tmp_path / name).write_bytes(noise(MIB, seed))
        assert run("protect", *NAMES, *remote).returncode == 0
        harm(tmp_path)
        there, here = (run("verify", "--json", *NAMES, "absent", *extra) for extra in (remote, []))
        assert (there.returncode, there.stdout) == (3, here.stdout)

        # This lock keeps one worker waiting, with the file open, until it has been killed.
        with system.locked("file1.ecc", exclusive=True):
            repair = subprocess.Popen([*COMMAND, "repair", "-q", "file0", "file1", "file3", *remote])
            while not (busy := [pid for pid in workers if holds(pid, tmp_path / "file1")]):
                assert repair.poll() is None
                time.sleep(0.01)
            os.kill(busy[0], signal.SIGKILL)
        assert repair.wait(60) == 0 and (tmp_path / "file1").read_bytes() == noise(MIB, 1)
