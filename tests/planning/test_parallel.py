import multiprocessing
import os
import signal
import subprocess
import sys
import time
import types
from contextlib import contextmanager

import distributed
import numpy as np
import psutil
import pytest

import setka
from setka.planning.parallel import Runner

GRID = {"side": np.linspace(200, 1500, 100), "elements": False}


def assert_equal(first, second):
    for name in first:
        np.testing.assert_array_equal(first[name], second[name])


@pytest.mark.slow
def test_local_workers_give_the_serial_results_even_if_one_dies(data):
    seen = set()

    def kill_one(done, total):
        seen.update(workers := multiprocessing.active_children())
        if done == 1:
            workers[0].kill()

    assert_equal(setka.sweep_chain(**GRID).networks, setka.sweep_chain(**GRID, workers=2, progress=kill_one).networks)
    assert len(seen) == 4 and not multiprocessing.active_children()
    plan = setka.read(*data.glob("tunnel/*.csv"))
    assert_equal(setka.simulate(plan, 350, seed=4).points, setka.simulate(plan, 350, seed=4, workers=2).points)


@pytest.mark.slow
def test_local_workers_killed_halfway_through_their_answers():
    def kill_all(done, total):
        if done == 1:
            time.sleep(0.5)  # for each to fill its pipe
            for worker in multiprocessing.active_children():
                worker.kill()

    sizes = [5_000_000 + number for number in range(6)]
    assert list(map(len, Runner(2, progress=kill_all).map(bytes, sizes))) == sizes


@pytest.mark.slow
def test_local_workers_pass_on_a_failure_and_give_up_if_they_keep_dying(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        Runner(2).map(os.stat, [tmp_path, tmp_path / "absent", tmp_path])
    with pytest.raises(setka.UnsolvableError, match="keep dying"):
        Runner(2).map(os._exit, [1, 1])
    assert not multiprocessing.active_children()


@contextmanager
def local_cluster(workers, **choices):
    addresses = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=workers, threads_per_worker=1, **addresses, **choices) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield cluster, client


@pytest.mark.slow
def test_a_cluster_that_cannot_do_the_work_says_why(monkeypatch):
    def pretend(version):
        sys.modules["setka"] = version and types.SimpleNamespace(__version__=version)

    monkeypatch.setattr("setka.planning.cluster._WORKER_SECONDS", 2)
    with local_cluster(1) as (cluster, client):
        for version, words in (("0.0.9", "has Setka 0.0.9"), (None, "cannot import Setka")):
            client.run(pretend, version)
            with pytest.raises(setka.InputError, match=words):
                setka.sweep_chain(scheduler=cluster.scheduler_address)
        client.run(lambda: sys.modules.pop("setka"))
        with pytest.raises(setka.UnsolvableError, match="all its workers have died or left"):
            setka.sweep_chain(**GRID, scheduler=cluster.scheduler_address, progress=lambda *_: cluster.scale(0))


@contextmanager
def dask_process(*words):
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen([sys.executable, "-m", "dask", *words, *loopback]) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def lone_worker(tmp_path, monkeypatch):
    """The client and the scheduler's process of a cluster whose one worker nobody starts again."""
    monkeypatch.setattr("setka.planning.cluster._WORKER_SECONDS", 2)
    file = str(tmp_path / "scheduler.json")
    with (
        dask_process("scheduler", "--port", "0", "--scheduler-file", file) as scheduler,
        dask_process("worker", "--scheduler-file", file, "--no-nanny", "--nthreads", "1"),
        distributed.Client(scheduler_file=file, set_as_default=False) as client,
    ):
        client.wait_for_workers(1, timeout=120)
        yield client, scheduler


@pytest.mark.slow
@pytest.mark.parametrize("answer_ready", [False, True])
def test_the_last_worker_dies(lone_worker, answer_ready):
    client, _ = lone_worker
    if answer_ready:  # the task counts as finished, and the worker dies when asked for its result
        client.run(lambda dask_worker: dask_worker.handlers.update(get_data=lambda *_, **__: os._exit(1)))
    with pytest.raises(setka.UnsolvableError, match="all its workers have died or left"):
        Runner(scheduler=client.scheduler.address).map(abs if answer_ready else os._exit, [1, 1])


@pytest.mark.slow
def test_a_task_may_outlast_the_wait_for_workers_but_a_frozen_scheduler_may_not(lone_worker, monkeypatch):
    client, scheduler = lone_worker
    assert Runner(scheduler=client.scheduler.address).map(time.sleep, [3.5]) == [None]

    def freeze(done, total):
        monkeypatch.setattr("setka.planning.cluster._SILENCE_SECONDS", 1)
        scheduler.send_signal(signal.SIGSTOP)

    with pytest.raises(setka.UnsolvableError, match="its scheduler no longer answers"):
        Runner(scheduler=client.scheduler.address, progress=freeze).map(time.sleep, [0, 60])
    scheduler.send_signal(signal.SIGCONT)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_results_with_a_worker_killed_midway(data):
    with local_cluster(2) as (cluster, client):
        victims, address = list(client.run(os.getpid).values())[:1], cluster.scheduler_address

        def kill_one(done, total):
            if victims and 2 <= done < total / 2:
                os.kill(victims.pop(), signal.SIGKILL)

        assert_equal(
            setka.sweep_chain(**GRID).networks, setka.sweep_chain(**GRID, scheduler=address, progress=kill_one).networks
        )
        assert not victims
        plan = setka.read(*data.glob("tunnel/*.csv"))
        assert_equal(setka.simulate(plan, 250).points, setka.simulate(plan, 250, scheduler=address).points)


@pytest.mark.slow
def test_ctrl_c_stops_cleanly(tmp_path):
    command = [
        sys.executable,
        "-m",
        "setka",
        "sweep",
        "--a",
        "0.2:1.5:0.0001",
        "--workers",
        "2",
        "-o",
        tmp_path / "out",
    ]
    run = subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        for _ in range(600):
            if len(children := psutil.Process(run.pid).children()) >= 3:  # two workers and a resource tracker
                break
            time.sleep(0.1)
        time.sleep(1)
        os.killpg(run.pid, signal.SIGINT)
        err = run.communicate(timeout=60)[1]
    finally:
        run.kill()
    assert (run.returncode, "Traceback" in err, "interrupted" in err) == (130, False, True)
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in psutil.wait_procs(children, timeout=2)[1])
    assert not (tmp_path / "out").exists()
