import itertools
import os
import signal
import socket
import time
import warnings

import psutil
import pytest

from sionna_ris_bf import InputError, RisWarning
from sionna_ris_bf.notices import Notice, texts, warn
from sionna_ris_bf.studies.monte_carlo import cluster


def reciprocal(task, scale):
    if task == 2:
        warnings.warn("two is even", RisWarning, stacklevel=1)
    return scale / task


def check_outcomes(pool):
    outcomes = {o.task: o for o in pool.map(reciprocal, range(5), 12)}
    assert [outcomes[task].value for task in range(5)] == [None, 12, 6, 4, 3]
    assert outcomes[0].error == "ZeroDivisionError: division by zero"
    assert [task for task, o in outcomes.items() if texts(o.notices) == ["two is even"]] == [2]
    assert outcomes[0].error_kind.startswith("ZeroDivisionError at ")
    assert outcomes[1].error_kind is None
    endless = itertools.count(1)
    next(pool.map(reciprocal, endless, 1))
    assert next(endless) <= 6


def test_in_process():
    with cluster.executor() as pool:
        check_outcomes(pool)


def test_failures_are_told_apart_by_where_they_arose_and_not_by_their_words():
    def refuse(task):
        if task < 2:
            raise InputError(f"user {task} is indoors")
        raise InputError("user 0 is indoors")

    first, second, third = (cluster.attempt(refuse, task) for task in range(3))
    assert first.error != second.error
    assert first.error_kind == second.error_kind
    assert first.error == third.error
    assert first.error_kind != third.error_kind


def test_a_tasks_notices_are_kept_though_it_fails_and_no_warning_is_shown(recwarn):
    notice = Notice("odd", "Three is odd", ("three",))

    def noisy(task):
        warn(notice)
        warnings.warn("from another library", FutureWarning, stacklevel=1)
        return 1 / task

    assert cluster.attempt(noisy, 0).notices == (notice,)
    assert not recwarn


def test_local_workers_listen_on_loopback_only_and_leave_nothing_behind():
    environment, us = dict(os.environ), psutil.Process()
    before = {c.laddr for c in us.net_connections()}
    with cluster.executor(workers=1) as pool:
        check_outcomes(pool)
        [worker] = [o.value for o in pool.map(lambda _: os.getpid(), [0])]
        os.kill(worker, signal.SIGINT)
        assert [o.value for o in pool.map(lambda _: os.getpid(), [0])] == [worker]
        sockets = us.net_connections() + psutil.Process(worker).net_connections()
        hosts = {c.laddr.ip for c in sockets if c.status == "LISTEN" and c.laddr not in before}
    assert hosts == {"127.0.0.1"}
    assert not psutil.pid_exists(worker)
    assert dict(os.environ) == environment


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match=address), cluster.executor(scheduler=address):
            pass


@pytest.mark.parametrize(("workers", "scheduler"), [(0, None), (2, "tcp://127.0.0.1:1")])
def test_impossible_choices(workers, scheduler):
    with pytest.raises(InputError, match="workers"):
        cluster.check_choice(workers, scheduler)


def fatal_at_one(task):
    time.sleep(0.1)
    if task == 1:
        os._exit(1)
    return task


@pytest.mark.parametrize("workers", [1, 2])
def test_only_the_task_that_ends_its_worker_fails(workers):
    with cluster.executor(workers=workers) as pool:
        outcomes = sorted(pool.map(fatal_at_one, range(6)), key=lambda outcome: outcome.task)
    assert [outcome.value for outcome in outcomes] == [0, None, 2, 3, 4, 5]
    assert "worker died" in outcomes[1].error
    assert outcomes[1].error_kind == cluster.WORKER_DIED


def test_a_job_whose_workers_never_come_back_stops_with_the_cause(monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_WITHOUT_WORKERS", 1)
    with cluster.executor(workers=1) as pool:
        pool._client.cluster.workers[0].close_gracefully()  # It then replaces no worker.
        with pytest.raises(ConnectionError, match="Every worker has died"):
            list(pool.map(fatal_at_one, range(3)))


def test_busy_workers_do_not_hold_up_the_end():
    with cluster.executor(workers=1) as pool:
        next(pool.map(time.sleep, [0.1, 60, 60]))
        time.sleep(0.3)
        began = time.monotonic()
    assert time.monotonic() - began < 2
