"""Threads, their scratch memory, and progress."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable

from eccstream.errors import UsageError
from eccstream.storage import system
from eccstream.storage.spool import allocate

Progress = Callable[[int, int | None], None]
"""Called with the bytes done and the bytes in all, or None while that is unknown."""

MOST_THREADS = 16
"""Each thread needs a window of its own, and memory is to stay bounded."""


class _Stopped(Exception):
    """Another thread has failed."""


class Work:
    """The resources of one run. The progress callback is only ever called by the thread that made this."""

    def __init__(self, threads: int | None = None, progress: Progress | None = None) -> None:
        if threads is not None and not (isinstance(threads, int) and threads > 0):
            raise UsageError(f"threads must be a whole number from 1 up, not {threads!r}")
        self.threads = min(threads or system.cores(), MOST_THREADS)
        self.total: int | None = None
        self._progress = progress
        self._owner = threading.get_ident()
        self._scratch = [memoryview(b"")] * self.threads
        self._changed = threading.Condition()
        self._stopping = False
        self._done = self._goal = self._rate = 0.0

    def quiet(self) -> Work:
        """For further passes: progress stands still, but the callback is called, so it can cancel."""
        work, progress = Work(self.threads), self._progress
        if progress:
            work._progress = lambda *_: progress(int(self._done), self.total)
        return work

    def stage(self, goal: float, amount: int) -> None:
        """The next `amount` bytes of work take the progress to `goal`."""
        self._done = self._goal
        self._goal = max(goal, self._done)
        self._rate = (self._goal - self._done) / max(amount, 1)

    def advance(self, amount: int) -> None:
        if self._progress:
            with self._changed:
                self._done = min(self._done + amount * self._rate, self._goal)
            if threading.get_ident() == self._owner:
                self._progress(int(self._done), self.total)

    def finish(self, total: int) -> None:
        self._done, self.total = total, total
        if self._progress:
            self._progress(total, total)

    def each(self, count: int, job: Callable[[int, memoryview], None], scratch: int = 0) -> None:
        """Call `job(i, memory)` for every i below `count`. Jobs start in order; a failure stops all."""
        numbers = itertools.count()
        failures: list[BaseException] = []
        self._stopping = False

        def serve(worker: int) -> None:
            try:
                if len(self._scratch[worker]) < scratch:
                    self._scratch[worker] = allocate(scratch)
                while not self._stopping and (number := next(numbers)) < count:
                    job(number, self._scratch[worker][:scratch])
            except _Stopped:
                pass
            except BaseException as failure:
                failures.append(failure)
                self._stop()

        others = [threading.Thread(target=serve, args=(i,)) for i in range(1, min(self.threads, count))]
        try:
            for thread in others:
                thread.start()
            serve(0)
            for thread in others:
                thread.join()
        except BaseException:  # Ctrl-C while waiting: no thread may outlive the files that it uses.
            self._stop()
            for thread in others:
                if thread.is_alive():
                    thread.join()
            raise
        if failures:
            raise failures[0]

    def _stop(self) -> None:
        with self._changed:
            self._stopping = True
            self._changed.notify_all()

    def in_order(self, step: Callable[[memoryview], object]) -> Callable[[int, memoryview], None]:
        """Wrap `step` so that the jobs of one `each` pass it one at a time, by number."""
        turn = 0

        def take_turn(number: int, data: memoryview) -> None:
            nonlocal turn
            with self._changed:
                while turn != number:
                    if self._stopping:
                        raise _Stopped
                    self._changed.wait()
            step(data)
            with self._changed:
                turn += 1
                self._changed.notify_all()

        return take_turn
