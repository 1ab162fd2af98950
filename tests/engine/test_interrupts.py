"""Ctrl-C at each place where Python may raise it, in the code by which threads take turns."""

import itertools
import sys
import threading
from traceback import walk_stack

import pytest
from harm import KIB, MIB, Sidecar, decay, flip, noise

import eccstream
from eccstream.engine import work
from eccstream.storage import inplace

OURS = (work.__file__, inplace.__file__)
SHARING = (work.Work.each.__code__, work.Work.in_order.__code__)


def place_of(frame, event):
    """Where this is, if it is in that code or in the locks and context managers that it calls."""
    place = []
    while frame and frame.f_code.co_filename.endswith(("threading.py", "contextlib.py")):
        if frame.f_code.co_qualname.startswith("Thread."):
            return None
        place.append((frame.f_code, frame.f_lineno))
        frame = frame.f_back
    ours = frame and frame.f_code.co_filename in OURS and frame.f_code.co_name != "<genexpr>"
    return (event, *place, (frame.f_code, frame.f_lineno)) if ours else None


def interrupted_somewhere_new(action, tried):
    """Python looks for signals as a function starts, and after one in C. False if no place is left."""
    outcome, before = [], len(tried)

    def strike(frame, event, _):
        place = event in ("call", "c_return") and place_of(frame, event)
        if place and place not in tried and any(one.f_code in SHARING for one, _ in walk_stack(frame)):
            tried.add(place)
            raise KeyboardInterrupt  # That also ends the profiling.

    def main():
        sys.setprofile(strike)
        try:
            action()
        except BaseException as failure:
            outcome.append(type(failure))

    (thread := threading.Thread(target=main, daemon=True)).start()
    thread.join(30)
    assert not thread.is_alive(), "it hangs"
    assert outcome == [KeyboardInterrupt] * (len(tried) - before)
    return bool(outcome)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_repair_ends_and_the_next_one_finishes(tmp_path, monkeypatch):
    monkeypatch.setattr("eccstream.storage.inplace._BATCH", 16 * KIB)
    monkeypatch.setattr("eccstream.engine.recover.output._SHARE", 32 * KIB)
    subject, tried = Sidecar(tmp_path, noise(MIB)), set()
    for seed in itertools.count():
        with decay(subject.main) as content:
            flip(content, 1e-4, seed)
        if not interrupted_somewhere_new(lambda: eccstream.repair(subject.main, threads=3), tried):
            break
        assert eccstream.repair(subject.main).ok and subject.is_original()
    assert len(tried) > 10


def test_results_in_order_stop_and_no_job_outlives_the_call():
    tried, running, pause = set(), set(), threading.Event()

    def job(number, _):
        running.add(number)
        pause.wait(0.001)
        running.remove(number)
        return number

    def share():
        taken.clear()
        work.Work(3, lambda *_: None).in_order(40, job, taken.append)

    taken = []
    while interrupted_somewhere_new(share, tried):
        assert not running and taken == list(range(len(taken)))
    assert len(tried) > 5 and taken == list(range(40))
