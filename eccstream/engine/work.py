"""Threads, their scratch memory, and progress."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable
from typing import TypeVar

from eccstream.errors import UsageError
from eccstream.storage import system
from eccstream.storage.spool import allocate

Progress = Callable[[int, int | None], None]
"""Called with the bytes done and the bytes in all, or None while that is unknown."""

_Result = TypeVar("_Result")
_AHEAD = 2
"""Results that may wait for their turn, for each thread."""

MOST_THREADS = 16
"""Each thread needs a window of its own, and memory is to stay bounded."""


class Work:
    """The resources of one run. The progress callback is only ever called by the thread that made this."""

    def __init__(self, threads: int | None = None, progress: Progress | None = None) -> None:
        if threads is not None and not (isinstance(threads, int) and threads > 0):
            raise UsageError(f"threads must be a whole number from 1 up, not {threads!r}")
        self.threads = min(threads or system.cores(), MOST_THREADS)
        self.total: int | None = None
        self.salvaging = False
        """Whether the user has asked for whatever can be had, so that a codec's failure stops nothing."""
        self.will_write = False
        """Whether what is recovered is then to be written, so that it is worth keeping."""
        self._progress = progress
        self._owner = threading.get_ident()
        self._scratch = [memoryview(b"")] * self.threads
        self._changed = threading.Condition(threading.Lock())
        self._stopping = False
        self._done = self._goal = self._rate = 0.0

    def quiet(self, threads: int | None = None) -> Work:
        """For further passes: progress stands still, but the callback is called, so it can cancel."""
        work, progress = Work(threads or self.threads), self._progress
        work.salvaging, work.will_write = self.salvaging, self.will_write
        if progress:
            work._progress = lambda *_: progress(int(self._done), self.total)
        return work

    def for_writing(self) -> Work:
        """With one thread more, unless only one is wanted: there is always one that waits for the disk."""
        return self.quiet(self.threads + (self.threads > 1))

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

    def free_scratch(self) -> None:
        self._scratch = [memoryview(b"")] * self.threads

    def finish(self, total: int) -> None:
        self._done, self.total = total, total
        self.free_scratch()
        if self._progress:
            self._progress(total, total)

    def each(self, count: int, job: Callable[[int, memoryview], object], scratch: int = 0) -> None:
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

    def in_order(
        self,
        count: int,
        job: Callable[[int, memoryview], _Result],
        take: Callable[[_Result], object],
        scratch: int = 0,
    ) -> None:
        """As `each`, and `take` is given the results in order, by whichever thread has the next one."""
        ready: dict[int, _Result] = {}
        turn, taking = 0, False

        def serve(number: int, memory: memoryview) -> None:
            nonlocal turn, taking
            with self._changed:
                self._changed.wait_for(lambda: self._stopping or number < turn + _AHEAD * self.threads)
            if self._stopping:
                return
            result = job(number, memory)
            with self._changed:
                ready[number] = result
                mine = not taking and turn in ready
                taking |= mine
            while mine:
                take(ready.pop(turn))
                with self._changed:
                    turn += 1
                    mine = taking = turn in ready
                    self._changed.notify_all()

        self.each(count, serve, scratch)
