"""Threads, their scratch memory, and progress.

Ctrl-C strikes the main thread after any call, and that thread works beside the others. So what they share is
guarded by a plain `with lock` or a SimpleQueue. A lock that is taken inside a Python call, as by a Condition,
a Semaphore or a `contextmanager`, may stay taken, and the others would wait for ever.
"""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable
from queue import SimpleQueue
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
        self._lock = threading.Lock()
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
            with self._lock:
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
        self._share(count, numbers.__next__, job, scratch, wake=lambda: None)

    def _share(
        self,
        count: int,
        draw: Callable[[], int],
        job: Callable[[int, memoryview], object],
        scratch: int,
        wake: Callable[[], object],
    ) -> None:
        """Each thread draws numbers until it gets `count` or more. `wake` frees those that wait for one."""
        failures: list[BaseException] = []
        busy = [threading.Lock() for _ in range(max(min(self.threads, count), 1))]

        def serve(worker: int) -> None:
            with busy[worker]:
                try:
                    if len(self._scratch[worker]) < scratch:
                        self._scratch[worker] = allocate(scratch)
                    while not failures and (number := draw()) < count and not failures:
                        job(number, self._scratch[worker][:scratch])
                except BaseException as failure:
                    failures.append(failure)
                    wake()

        others = [threading.Thread(target=serve, args=(i,)) for i in range(1, len(busy))]
        try:
            for thread in others:
                thread.start()
            serve(0)
            for thread in others:
                thread.join()
        except BaseException as failure:  # Ctrl-C while waiting: no job may outlive the files that it uses.
            failures.append(failure)
            wake()
            for lock in busy:  # A thread whose `join` was interrupted passes for dead, before Python 3.13.
                with lock:
                    pass
            raise
        if failures:
            raise failures[0]

    def in_order(
        self,
        count: int,
        job: Callable[[int, memoryview], _Result],
        take: Callable[[_Result], object],
        scratch: int = 0,
    ) -> None:
        """As `each`, and `take` is given the results in order, by whichever thread has the next one."""
        ready: dict[int, _Result] = {}
        turn, taking, ahead = 0, False, _AHEAD * self.threads
        allowed: SimpleQueue[int] = SimpleQueue()
        for number in range(ahead):
            allowed.put(number)

        def wake() -> None:
            for _ in range(self.threads):
                allowed.put(count)

        def serve(number: int, memory: memoryview) -> None:
            nonlocal turn, taking
            result = job(number, memory)
            with self._lock:
                ready[number] = result
                mine = not taking and turn in ready
                taking |= mine
            while mine:
                take(ready.pop(turn))
                with self._lock:
                    allowed.put(turn + ahead)
                    turn += 1
                    mine = taking = turn in ready

        self._share(count, allowed.get, serve, scratch, wake)
