import _thread
import re
import signal
import threading
import time

import numpy as np
import pytest

from sionna_ris_bf.runtime import progress, threads
from sionna_ris_bf.solvers.numerics import loops
from tests.solvers import cases


@pytest.fixture
def short_stages(monkeypatch):
    def shorten():
        monkeypatch.setattr(loops, "_stage_lengths", {})
        monkeypatch.setattr(loops, "_SECONDS_PER_STAGE", 0)
        monkeypatch.setattr(loops, "_MIN_STAGE_ITERATIONS", 3)

    return shorten


@pytest.mark.parametrize("method", ["spgm", "lbfgs", "no-ris", "pg-armijo"])
def test_the_result_does_not_depend_on_the_stages_and_each_is_reported(method, short_stages):
    channels, heard = cases.channels(0, cases.MIMO), []
    cases.solve(channels, method, power=9)  # From now on the stages are long.
    whole = cases.solve(channels, method, power=9)
    short_stages()
    with progress.listening(heard.append):
        staged = cases.solve(channels, method, power=9)
    for name in ("theta", "precoders", "history", "iterations", "converged"):
        np.testing.assert_array_equal(getattr(staged, name), getattr(whole, name))
    assert all(re.fullmatch(r"iteration \d+, [\d.]+ bit/s/Hz", text) for text in heard)
    assert f"iteration 3, {whole.history[2]:.4f} bit/s/Hz" in heard


def test_ctrl_c_ends_a_solve_at_once_and_its_thread_soon_after(request):
    # A shell's background job ignores Ctrl-C.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, earlier))
    channels, pressed = cases.channels(0, cases.MIMO), []
    before = cases.solve(channels, "spgm")

    def press():
        pressed.append(time.monotonic())
        _thread.interrupt_main()

    threading.Timer(0.3, press).start()
    with pytest.raises(KeyboardInterrupt):
        cases.solve(channels, "spgm", num_starts=10_000, power=1e4)
    assert time.monotonic() - pressed[0] < 2
    for thread in threads.still_working():
        thread.join(10)
    assert not threads.still_working()
    np.testing.assert_array_equal(cases.solve(channels, "spgm").theta, before.theta)
