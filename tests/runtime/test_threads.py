import threading
import time

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from sionna_ris_bf.runtime import threads
from sionna_ris_bf.runtime.threads import side_by_side, stop_if_abandoned


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("workers", [1, 3])
def test_results_keep_their_order_and_blas_its_threads(workers):
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        assert side_by_side(lambda x: x * x, range(7), workers) == [0, 1, 4, 9, 16, 25, 36]
        assert blas_threads() == before


@pytest.mark.parametrize(("outer", "expected"), [(1, 2), (2, 1)])
def test_nested_work_takes_only_the_cores_that_are_spare(monkeypatch, outer, expected):
    monkeypatch.setattr(threads, "num_cores", lambda: 2)
    together = threading.Barrier(expected)

    def inner(_):
        together.wait(10)
        return threading.get_ident()

    (used,) = side_by_side(lambda _: set(side_by_side(inner, range(4))), [0], outer)
    assert len(used) == expected


def test_an_interrupt_does_not_wait_for_a_long_neighbour():
    started, finished = threading.Event(), []

    def work(item):
        if item == "interrupted":
            started.wait()
            raise KeyboardInterrupt
        started.set()
        for _ in range(3000):
            stop_if_abandoned()
            time.sleep(0.01)
        finished.append(item)

    with pytest.raises(KeyboardInterrupt):
        side_by_side(work, ["interrupted", "long"], 2)
    assert not finished


def test_an_abandoned_worker_outlives_its_workers_and_leaves_blas_its_threads():
    started, abandoned = threading.Event(), threading.Event()

    def work(item):
        if item == "interrupted":
            started.wait(10)
            raise KeyboardInterrupt
        started.set()
        abandoned.wait(10)
        side_by_side(time.sleep, [0.5, 0.5], 2)

    with threadpool_limits(2, "blas"):
        before = blas_threads()
        with pytest.raises(KeyboardInterrupt):
            side_by_side(work, ["interrupted", "nesting"], 2)
        waited_for = threads.still_working()
        abandoned.set()
        for thread in waited_for:
            thread.join(10)
        assert not threads.still_working()
        assert blas_threads() == before
