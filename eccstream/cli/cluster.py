"""`--cluster`: the workers of a dask scheduler, as an executor."""

from __future__ import annotations

import contextlib
import logging
import threading
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any

from eccstream.cli.output import warn
from eccstream.errors import Error, UsageError

_WATCH_SECONDS = 2.0
"""How often the scheduler is asked whether it has workers."""


@contextlib.contextmanager
def cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise Error("--cluster needs dask: install eccstream with its extra, `eccstream[cluster]`") from None
    # The client logs a lost connection with its traceback. The reports say what came of it.
    for name in ("distributed", "distributed.client", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        client = Client(address, set_as_default=False)  # type: ignore[no-untyped-call]
    except ValueError as error:
        raise UsageError(f"--cluster: {address!r} is not a scheduler's address: {error}") from None
    except OSError as error:
        raise Error(f"--cluster: {error}") from None
    done = threading.Event()
    with client:
        threading.Thread(target=_watch, args=(client, address, done), daemon=True).start()
        try:
            yield client.get_executor(pure=False)  # type: ignore[no-untyped-call]
        finally:
            done.set()
        if client.status != "running":
            warn(f"--cluster: the connection to the scheduler at {address} has been lost")


def _watch(client: Any, address: str, done: threading.Event) -> None:
    """Say so whenever no worker is there. To wait is right, since a cluster may start some on demand."""
    had_workers = True
    with contextlib.suppress(Exception):  # A lost scheduler ends the tasks too, and is reported with them.
        while not done.is_set():
            has_workers = bool(client.nthreads())
            if had_workers and not has_workers:
                warn(f"--cluster: the scheduler at {address} has no workers; waiting for one")
            had_workers = has_workers
            done.wait(_WATCH_SECONDS)
