"""What a user should hear of, though it is no reason to stop: a refused mtime, a lost owner."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

from eccstream.text import printable

_MOST_NAMED = 3


class Notices:
    """A share that refuses one file refuses them all, so each text is said once, with a count."""

    def __init__(self) -> None:
        self._names: dict[str, set[str]] = {}

    def add(self, name: str, text: str) -> None:
        self._names.setdefault(text, set()).add(name)

    def rename(self, old: str, new: str) -> None:
        """A folder has been built under a working name."""
        for text, names in self._names.items():
            self._names[text] = {name.replace(old, new, 1) for name in names}

    def __iter__(self) -> Iterator[str]:
        for text, names in self._names.items():
            shown, more = ", ".join(map(printable, sorted(names)[:_MOST_NAMED])), len(names) - _MOST_NAMED
            yield f"{shown} and {more:,} more: {text}" if more > 0 else f"{shown}: {text}"


_current: ContextVar[Notices | None] = ContextVar("notices", default=None)


def current() -> Notices:
    """Those of the run that this thread has started. Other threads may add to them."""
    return _current.get() or Notices()


def notice(name: str, text: str) -> None:
    """Say something of a file in the report of this run. Call it from the thread that started the run."""
    current().add(name, text)


@contextlib.contextmanager
def collecting() -> Iterator[Notices]:
    notices = Notices()
    token = _current.set(notices)
    try:
        yield notices
    finally:
        _current.reset(token)


@contextlib.contextmanager
def refusable(name: str, action: str) -> Iterator[None]:
    """Like `system.naming`, for what the work can do without: an OSError becomes a notice."""
    try:
        yield
    except OSError as error:
        notice(name, f"cannot {action}: {error.strerror or error}")
