import functools
import itertools
import multiprocessing
import os
import threading
import warnings
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from concurrent.futures.process import BrokenProcessPool

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sine import both_methods, f, minimize, needs_fork
from worker_support import assert_complete, killer

import mmfbo


def pool(cls=ProcessPoolExecutor):
    return cls(2, mp_context=multiprocessing.get_context("fork"))


def inherited(x):
    return inherited.simulate(x)


@pytest.fixture
def in_workers(monkeypatch):
    """Hand any function to forked workers, which could not unpickle one from a test module."""
    import sine

    monkeypatch.setattr(inherited, "__module__", "sine")
    monkeypatch.setattr(sine, "inherited", inherited, raising=False)

    def install(simulate):
        inherited.simulate = simulate
        return inherited

    return install


@both_methods
def test_a_slow_evaluation_does_not_hold_up_the_others(method):
    calls, others_done = itertools.count(), threading.Event()

    def simulate(x):
        if next(calls) == 0:
            assert others_done.wait(60)
        return f(x)

    def callback(result):
        if result.nfev == 11:
            others_done.set()

    with ThreadPoolExecutor(2) as threads:
        assert_complete(minimize(simulate, executor=threads, callback=callback, method=method), 12)


def test_every_worker_gets_a_design():
    together = threading.Barrier(4)

    def simulate(x):
        together.wait(60)
        return f(x)

    with ThreadPoolExecutor(4) as threads:
        assert_complete(minimize(simulate, executor=threads), 12)
        assert threads.submit(int).result() == 0


def test_one_worker_gives_the_serial_run_and_may_reuse_its_buffer():
    buffer = np.empty(32)

    def simulate(x):
        buffer[:] = f(x)
        return buffer

    with ThreadPoolExecutor(1) as threads:
        assert_array_equal(minimize(simulate, executor=threads).X, minimize().X)
        assert_complete(minimize(simulate, executor=threads, batch_size=4), 12)


@pytest.mark.parametrize("error", [RuntimeError, None])
def test_running_evaluations_are_kept_when_the_run_ends_early(error):
    together, finished = threading.Barrier(3), []

    def simulate(x):
        if together.wait(60) == 0 and error:
            raise error
        threading.Event().wait(0.03 * len(finished))
        finished.append(x)
        return f(x)

    with ThreadPoolExecutor(3) as threads:
        try:
            result = minimize(simulate, executor=threads, goal=None if error else 100, budget=3)
        except RuntimeError as raised:
            result = raised.mmfbo_result
    assert_complete(result, 2 if error else 3)


def test_caught_exceptions_from_workers_are_failures():
    with ThreadPoolExecutor(2) as threads:
        result = minimize(lambda x: 1 / 0, executor=threads, catch=ArithmeticError)
    assert result.nfev == 12 and not result.success


@needs_fork
@both_methods
def test_a_process_pool_survives_a_killed_worker(method, tmp_path, in_workers):
    simulate, path = in_workers(killer(tmp_path, {8})), tmp_path / "run"
    with pool() as workers, pytest.warns(UserWarning, match="a worker died"):
        result = minimize(simulate, executor=workers, checkpoint=path, method=method, budget=14)
    assert_complete(result, 14)
    assert_array_equal(mmfbo.Optimizer.load(path).result().X, result.X)


@needs_fork
def test_a_design_that_always_kills_its_worker_is_a_failure(in_workers):
    simulate = in_workers(lambda x: os._exit(1) if x[0] > 0.62 else f(x))
    with pool() as workers, pytest.warns(UserWarning, match="a worker died"):
        result = minimize(simulate, executor=workers)
    fatal = result.X[:, 0] > 0.62
    assert result.nfev == 12 and fatal.any()
    assert_array_equal(np.isnan(result.g), fatal)
    assert "worker died" in result.notes[fatal.argmax()]


@needs_fork
@pytest.mark.filterwarnings("ignore:a worker died")
def test_workers_that_always_die_raise_and_record_nothing(in_workers):
    with pool() as workers, pytest.raises(BrokenExecutor) as caught:
        minimize(in_workers(lambda x: os._exit(1)), executor=workers)
    assert caught.value.mmfbo_result.nfev == 0


@needs_fork
def test_an_executor_that_cannot_be_replaced_raises_and_resumes(tmp_path, in_workers):
    class Custom(ProcessPoolExecutor):
        pass

    run = functools.partial(
        minimize, in_workers(killer(tmp_path, {8})), checkpoint=tmp_path / "run"
    )
    with pool(Custom) as workers, pytest.raises(BrokenExecutor) as caught:
        run(executor=workers)
    kept = caught.value.mmfbo_result
    with pool(Custom) as workers:
        result = run(executor=workers)
    assert kept.nfev >= 6
    assert_array_equal(result.X[: kept.nfev], kept.X)
    assert_complete(result, 12)


@needs_fork
def test_a_function_that_cannot_be_sent_is_an_error_and_no_failure(tmp_path):
    with pool() as workers, pytest.raises(Exception, match="pickle") as caught:
        minimize(lambda x: f(x), executor=workers, catch=Exception, checkpoint=tmp_path / "run")
    assert any("from the executor" in note for note in caught.value.__notes__)
    assert mmfbo.Optimizer.load(tmp_path / "run").result().nfev == 0


@needs_fork
def test_a_curve_that_cannot_be_sent_back_is_an_error_and_no_failure(in_workers):
    with pool() as workers, pytest.raises(TypeError, match="pickle") as caught:
        minimize(in_workers(lambda x: threading.Lock()), executor=workers, catch=Exception)
    assert caught.value.mmfbo_result.nfev == 0


def test_an_executor_that_is_shut_down_under_the_run_records_no_failure():
    def simulate(x):
        threads.shutdown(wait=False, cancel_futures=True)
        return f(x)

    with ThreadPoolExecutor(1) as threads, pytest.raises((CancelledError, RuntimeError)) as caught:
        minimize(simulate, executor=threads, batch_size=3, catch=Exception)
    assert_complete(caught.value.mmfbo_result, 1)


def breaks_its_own_pool(x):
    if x[0] > 0.5:
        raise BrokenProcessPool("the solver's own")
    return f(x)


@pytest.mark.filterwarnings("error", "ignore:os.fork.*JAX is multithreaded:RuntimeWarning")
@pytest.mark.parametrize("workers", [ThreadPoolExecutor, pytest.param(pool, marks=needs_fork)])
def test_a_broken_pool_that_simulate_raises_is_its_own_error(workers, in_workers):
    simulate = in_workers(breaks_its_own_pool)
    with warnings.catch_warnings(), workers() as executor:
        warnings.simplefilter("ignore", DeprecationWarning)  # of forking with threads
        result = minimize(simulate, executor=executor, catch=BrokenProcessPool)
        with pytest.raises(BrokenProcessPool, match="the solver's own"):
            minimize(simulate, executor=executor)
    assert_array_equal(np.isnan(result.g), result.X[:, 0] > 0.5)
    assert "BrokenProcessPool: the solver's own" in result.notes


@needs_fork
def test_an_error_that_cannot_be_unpickled_does_not_pass_for_a_dead_worker(in_workers):
    class Awkward(Exception):
        def __init__(self, step, cause):
            super().__init__(f"{cause} at step {step}")

    def simulate(x):
        raise Awkward(3, "no convergence")

    simulate = in_workers(simulate)
    with pool() as workers:
        result = minimize(simulate, executor=workers, catch=Exception, budget=2)
        with pytest.raises(RuntimeError, match="Awkward: no convergence at step 3"):
            minimize(simulate, executor=workers)
    assert result.notes == ("Awkward: no convergence at step 3",) * 2


@needs_fork
@pytest.mark.filterwarnings("ignore:a worker died")
def test_workers_that_cannot_start_record_nothing_however_small_the_budget():
    fork = multiprocessing.get_context("fork")
    workers = ProcessPoolExecutor(1, fork, initializer=os._exit, initargs=(1,))
    with workers, pytest.raises(BrokenExecutor) as caught:
        minimize(executor=workers, budget=1, catch=Exception)
    assert caught.value.mmfbo_result.nfev == 0


@needs_fork
@pytest.mark.filterwarnings("ignore:a worker died")
def test_a_last_design_that_kills_a_sound_worker_is_a_failure(in_workers):
    with pool() as workers:
        result = minimize(in_workers(lambda x: os._exit(1)), executor=workers, budget=1)
    assert result.notes == ("the worker died (BrokenProcessPool)",)
