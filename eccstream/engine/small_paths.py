"""Small files side by side. One by one, each would mostly wait for its disk.

A path joins in only if it plainly has nothing to do with those under way. Any other waits until they are
done, and then runs alone. So every path meets what it would have met in its turn.
"""

from __future__ import annotations

import os
import stat
import threading
from collections import deque
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from eccstream.engine.file.paths import CONTAINER, SIDECAR, sidecar_of
from eccstream.engine.file.shelf import Shelf
from eccstream.engine.reports import Report
from eccstream.engine.work import MOST_THREADS
from eccstream.errors import Error
from eccstream.storage.opening import Target, is_path, name_of

SMALL = 1 << 20
"""A larger file gains from threads of its own."""
_THREADS = 4
"""They mostly wait, so this does not depend on the cores."""


def _is_small(about: os.stat_result) -> bool:
    return stat.S_ISREG(about.st_mode) and about.st_size <= SMALL


def _may_protect(name: str, sidecar: str) -> bool:
    """Whether it cannot be a file that another path writes, and writes none that another may be."""
    if SIDECAR in name.lower():  # That is how our working files begin, too.
        return False
    if not os.path.lexists(sidecar):
        return os.path.isdir(os.path.dirname(sidecar) or os.curdir)
    return _is_small(old := os.lstat(sidecar)) and old.st_nlink == 1


def _may_verify(name: str, sidecar: str) -> bool:
    """Nothing is written. But a small file may stand for a whole folder, or a PAR2 set."""
    if os.path.lexists(sidecar):
        return _is_small(os.lstat(sidecar))
    if name.endswith(SIDECAR):
        return _is_small(os.lstat(name.removesuffix(SIDECAR)))
    return name.endswith(CONTAINER)


def _small_file(verb: str, target: Target, options: Mapping[str, Any]) -> tuple[int, int] | None:
    """Its device and inode, if it may join in."""
    if not is_path(target) or options.get("base") is not None:
        return None
    name, may = name_of(target), _may_protect if verb == "protect" else _may_verify
    try:
        about = os.lstat(name)
        if _is_small(about) and may(name, sidecar_of(name, Shelf.of(name, None, options["sidecar_dir"]))):
            return about.st_dev, about.st_ino
    except (OSError, ValueError, Error):  # The verb will say so.
        pass
    return None


def side_by_side(
    verb: str,
    targets: Sequence[Target],
    options: Mapping[str, Any],
    attempt: Callable[[Target, Mapping[str, Any]], Report],
    alone: Callable[[Target], Report],
) -> Generator[Report, None, None]:
    """The reports in order. `alone` is called on this thread, `attempt` on others. Closing stops them."""
    threads, stopping = min(options["threads"] or _THREADS, MOST_THREADS), threading.Event()

    def heed_stop(*_: object) -> None:
        if stopping.is_set():
            raise KeyboardInterrupt

    own = {**options, "threads": 1, "progress": heed_stop}
    under_way: deque[tuple[tuple[int, int], Future[Report]]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for target in targets:
            file = _small_file(verb, target, options)
            if file is None or any(file == other for other, _ in under_way):
                while under_way:
                    yield under_way.popleft()[1].result()
                yield alone(target)
                continue
            under_way.append((file, pool.submit(attempt, target, own)))
            if len(under_way) > 2 * threads:
                yield under_way.popleft()[1].result()
        while under_way:
            yield under_way.popleft()[1].result()
    finally:
        stopping.set()
        pool.shutdown(cancel_futures=True)
