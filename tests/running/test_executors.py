"""Real executors, each started here, on the loopback address alone."""

import os
import pickletools
import sys
import threading
from contextlib import nullcontext
from pathlib import Path

import pytest
from sine import minimize
from worker_support import assert_complete, calls, killer

from mmfbo._running.executors import check_executor, worker_count
from mmfbo._running.task import task

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
LOOPBACK = "127.0.0.1"


def stop_at_once(result):
    raise StopIteration


def assert_a_mended_fault_runs_again(executor, folder):
    (folder / "fault").touch()
    run = {"executor": executor, "budget": 4, "checkpoint": folder / "run"}
    with pytest.raises(Exception, match="no licence"):
        minimize(killer(folder), **run)
    assert set(minimize(killer(folder), executor=executor, budget=2, catch=OSError).notes) == {
        "OSError: no licence"
    }
    (folder / "fault").unlink()
    assert_complete(minimize(killer(folder), **run), 4)


def assert_an_early_end_keeps_what_runs(executor, folder):
    folder.mkdir()
    result = minimize(killer(folder), executor=executor, batch_size=2, callback=stop_at_once)
    assert result.nfev == calls(folder) == 2


def test_dask(tmp_path):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host=LOOPBACK,
            scheduler_port=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0", "dashboard": False},
            local_directory=str(tmp_path / "dask"),
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert worker_count(client.get_executor()) == worker_count(check_executor(client)) == 2
        assert_a_mended_fault_runs_again(client.get_executor(), tmp_path)
        assert_an_early_end_keeps_what_runs(client, tmp_path / "early")

        fatal = calls(tmp_path) + 4
        assert_complete(minimize(killer(tmp_path, {fatal}), executor=client, budget=8), 8)
        assert calls(tmp_path) > fatal + 4

        # No worker has this resource, so the run would wait for ever.
        closer = threading.Timer(0.3, client.close)
        closer.start()
        with pytest.raises(Exception, match=r"(?i)closed|cancelled") as caught:
            minimize(executor=client.get_executor(resources={"GPU": 1}), catch=Exception)
        closer.join()
        assert caught.value.mmfbo_result.nfev == 0
        with pytest.raises(RuntimeError, match="Dask Client is closed"):
            minimize(executor=client)


def test_workers_that_take_code_need_no_mmfbo(tmp_path):
    cloudpickle = pytest.importorskip("cloudpickle")
    sent = cloudpickle.dumps(task(killer(tmp_path), None, (OSError,), pickled=True, as_code=True))
    words = [word for _, word, _ in pickletools.genops(sent) if isinstance(word, str)]
    assert "simulate" in words and not any(word.startswith("mmfbo.") for word in words)


def test_loky(tmp_path):
    loky = pytest.importorskip("loky")
    executor = loky.get_reusable_executor(max_workers=2)
    try:
        assert worker_count(executor) == 2
        assert_a_mended_fault_runs_again(executor, tmp_path)
        with pytest.warns(UserWarning, match="a worker died"):
            result = minimize(killer(tmp_path, {calls(tmp_path) + 4}), executor=executor, budget=8)
        assert_complete(result, 8)
    finally:
        executor.shutdown(kill_workers=True)


def test_parsl(tmp_path, monkeypatch):
    parsl = pytest.importorskip("parsl")
    from parsl.concurrent import ParslPoolExecutor

    # Parsl starts its helpers by name.
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    # It stops them through `ps`, which hangs under the library that `make sanitize` preloads.
    monkeypatch.delenv("LD_PRELOAD", raising=False)
    workers = parsl.HighThroughputExecutor(
        address=LOOPBACK,
        loopback_address=LOOPBACK,
        max_workers_per_node=2,
        cores_per_worker=0.1,
        heartbeat_period=1,
    )
    with pytest.raises(TypeError, match=r"Parsl's HighThroughputExecutor.*ParslPoolExecutor"):
        minimize(executor=workers)
    config = parsl.Config(
        [workers],
        run_dir=str(tmp_path / "parsl"),
        usage_tracking=0,
        initialize_logging=False,
        strategy_period=0.1,
    )
    with parsl.load(config) as kernel:
        executor = ParslPoolExecutor(dfk=kernel)
        assert worker_count(executor) == 2
        assert_a_mended_fault_runs_again(executor, tmp_path)
        assert_an_early_end_keeps_what_runs(executor, tmp_path / "early")
        fatal = calls(tmp_path) + 2
        assert_complete(minimize(killer(tmp_path, {fatal}), executor=executor, budget=4), 4)
        assert calls(tmp_path) == fatal + 3


def test_submitit(tmp_path):
    submitit = pytest.importorskip("submitit")
    assert_an_early_end_keeps_what_runs(submitit.LocalExecutor(tmp_path), tmp_path / "early")


def test_a_design_that_kills_its_submitit_job_is_a_failure(tmp_path, monkeypatch):
    submitit = pytest.importorskip("submitit")
    monkeypatch.setattr(submitit.Job, "_results_timeout_s", 0.1)
    run = {"executor": submitit.LocalExecutor(tmp_path), "batch_size": 1, "budget": 2}
    result = minimize(killer(tmp_path, {2, 3}), **run)
    assert (result.notes, calls(tmp_path)) == ((None, "the worker died (WorkerLost)"), 3)
    (tmp_path / "fault").touch()
    with pytest.raises(submitit.core.utils.FailedJobError, match="no licence"):
        minimize(killer(tmp_path), **run)
    # Someone who cancels a job does not want it run again.
    monkeypatch.setattr("submitit.local.local.LocalJob.state", "CANCELLED by 1000")
    with pytest.raises(submitit.core.utils.UncompletedJobError, match="CANCELLED"):
        minimize(killer(tmp_path, {5}), **run)
    assert calls(tmp_path) == 5


@pytest.mark.parametrize("automatic", [False, True])
def test_submitits_debug_executor_runs_each_design_once(tmp_path, monkeypatch, automatic):
    submitit, debugged = pytest.importorskip("submitit"), []
    monkeypatch.setattr("pdb.post_mortem", lambda: debugged.append(sys.exception()))
    monkeypatch.delenv("PYTHONBREAKPOINT", raising=False)
    executor = submitit.DebugExecutor(tmp_path)
    if automatic:
        executor = submitit.AutoExecutor(tmp_path, cluster="debug")
    assert worker_count(executor) == 1
    assert_a_mended_fault_runs_again(executor, tmp_path)
    assert (calls(tmp_path), list(map(str, debugged))) == (1 + 2 + 4, ["no licence"])
    assert_an_early_end_keeps_what_runs(executor, tmp_path / "early")


class BareJob:
    """As submitit's: it takes no callback, cannot say if it was cancelled, and cancel kills it."""

    def __init__(self, function, *args):
        self.looks, self.value = 0, function(*args)

    def done(self):
        self.looks += 1
        return self.looks > 2

    def exception(self):
        return None

    def result(self):
        return self.value

    def cancel(self):
        pytest.fail("a running job was killed")


def test_jobs_without_callbacks_are_polled_and_not_killed(tmp_path, monkeypatch):
    monkeypatch.setattr("mmfbo._running.workers._POLL_SECONDS", 0.001)
    executor = type("Cluster", (), {"submit": BareJob})()
    assert_complete(minimize(executor=executor, batch_size=3), 12)
    result = minimize(killer(tmp_path), executor=executor, batch_size=3, goal=100)
    assert result.nfev == calls(tmp_path) == 3


def test_an_executor_that_returns_no_future_is_refused_by_name():
    executor = type("Queue", (), {"submit": lambda *_: 7})()
    with pytest.raises(TypeError, match="Queue, whose submit returned 7 and not a future"):
        minimize(executor=executor)


@pytest.fixture
def executorlib(monkeypatch):
    """The library, listening on the loopback address where it would take every interface."""
    library, zmq = pytest.importorskip("executorlib"), pytest.importorskip("zmq")
    bind = zmq.Socket.bind_to_random_port
    monkeypatch.setattr(
        zmq.Socket, "bind_to_random_port", lambda socket, _: bind(socket, f"tcp://{LOOPBACK}")
    )
    return library


@pytest.mark.parametrize("lasting", [False, True])
def test_a_design_that_kills_executorlibs_workers_is_a_failure(executorlib, tmp_path, lasting):
    settings = {"max_workers": 1, "block_allocation": lasting, "hostname_localhost": True}
    warns = pytest.warns(UserWarning, match="a worker died") if lasting else nullcontext()
    with executorlib.SingleNodeExecutor(**settings) as executor, warns:
        result = minimize(killer(tmp_path, {2, 3}), executor=executor, budget=3)
    assert result.notes == (None, "the worker died (ExecutorlibSocketError)", None)
    assert calls(tmp_path) == 4


# None of these starts a process, or calls Slurm, until it is given a task.
@pytest.mark.parametrize(
    ("kind", "settings", "workers"),
    [
        ("SingleNodeExecutor", {"max_workers": 5}, 5),
        ("SingleNodeExecutor", {"max_cores": 5}, 5),
        ("SingleNodeExecutor", {"max_cores": 3, "max_workers": 5}, 3),
        ("SingleNodeExecutor", {"max_cores": 12, "resource_dict": {"cores": 4}}, 3),
        ("SlurmJobExecutor", {"max_cores": 8, "resource_dict": {"threads_per_core": 4}}, 2),
        (
            "SlurmJobExecutor",
            {"max_cores": 30, "resource_dict": {"cores": 2, "threads_per_core": 4}},
            3,
        ),
    ],
)
def test_executorlibs_cores_are_shared_among_its_tasks(executorlib, kind, settings, workers):
    with getattr(executorlib, kind)(**settings) as executor:
        assert worker_count(executor) == workers
