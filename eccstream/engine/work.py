"""Threads, their scratch memory, and progress."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Sequence

from eccstream.errors import UsageError
from eccstream.storage import system
from eccstream.storage.spool import allocate

Progress = Callable[[int, int | None], None]
"""Called with the bytes done and the bytes in all, or None while that is unknown."""

Fill = Callable[[int, memoryview], memoryview]
Tap = Callable[[memoryview], object]
"""Is given data piece by piece, in order."""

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
        self._progress = progress
        self._owner = threading.get_ident()
        self._scratch = [memoryview(b"")] * self.threads
        self._ring = memoryview(b"")
        self._changed = threading.Condition(threading.Lock())
        self._stopping = False
        self._done = self._goal = self._rate = 0.0

    def quiet(self) -> Work:
        """For further passes: progress stands still, but the callback is called, so it can cancel."""
        work, progress = Work(self.threads), self._progress
        work.salvaging = self.salvaging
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

    def relay(self, count: int, fill: Fill, taps: Sequence[Tap], size: int) -> None:
        """`fill(i, memory)` makes piece i on any thread; each tap is then given the pieces in order.

        A tap, such as a hash, cannot be shared out. So no thread waits for its turn: it feeds a tap
        if one has a piece ready, and else fills the next buffer.
        """
        depth = min(self.threads + len(taps) + 1, count)
        if len(self._ring) < depth * size:
            self._ring = allocate(depth * size)
        ring = [self._ring[slot * size : (slot + 1) * size] for slot in range(depth)]
        ready: dict[int, memoryview] = {}
        turns, idle, started = [0] * len(taps), set(range(len(taps))), 0

        def take() -> tuple[int | None, int] | None:
            """The next task: a tap, or None for a fill; and its piece."""
            nonlocal started
            while not self._stopping:
                for tap in idle:
                    if turns[tap] in ready:
                        idle.remove(tap)
                        return tap, turns[tap]
                if started == count:
                    break  # Whoever finishes a fill or a tap will see to what follows from it.
                if started < min(turns) + depth:
                    ready.pop(started - depth, None)
                    started += 1
                    return None, started - 1
                self._changed.wait()
            return None

        def serve(*_: object) -> None:
            with self._changed:
                task = take()
            while task:
                tap, number = task
                piece = fill(number, ring[number % depth]) if tap is None else ready[number]
                if tap is not None and piece:
                    taps[tap](piece)
                with self._changed:
                    if tap is None:
                        ready[number] = piece
                    else:
                        turns[tap] += 1
                        idle.add(tap)
                    task = take()
                    self._changed.notify_all()

        if taps:
            self.each(min(self.threads, count), serve)
        else:
            self.each(count, fill, size)
