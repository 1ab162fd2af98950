"""One run within a budget, over all the paths that are given."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from eccstream.engine.reports import Report, Status
from eccstream.engine.scrub.budget import Budget
from eccstream.engine.scrub.parts import FILE, Parts
from eccstream.engine.scrub.state import Check, State
from eccstream.engine.work import Progress
from eccstream.errors import Error, as_error

Opener = Callable[[str, contextlib.ExitStack], tuple[bytes, Parts]]
"""Opens a path for as long as the stack lasts. Gives the name that the state has for it, and its parts."""


@dataclass
class _Path:
    name: str
    key: bytes = b""
    sizes: dict[bytes, int] = field(default_factory=dict)
    checks: dict[bytes, Check] = field(default_factory=dict)
    """Of its parts, and of the files that are to blame."""
    checked: set[bytes] = field(default_factory=set)
    """In this run."""
    error: Error | None = None


class _Run:
    """One path is open at a time, so there may be any number of them."""

    def __init__(self, opener: Opener, state: State, stack: contextlib.ExitStack) -> None:
        self._opener, self._state, self._stack = opener, state, stack
        self._latest: tuple[_Path, Parts] | None = None

    @contextlib.contextmanager
    def _attempting(self, path: _Path) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            path.error = as_error(error, path.name)

    def _open(self, path: _Path) -> Parts:
        if not (self._latest and self._latest[0] is path):
            self._latest = None
            self._stack.close()
            path.key, parts = self._opener(path.name, self._stack)
            self._latest = path, parts
        return self._latest[1]

    def plan(self, path: _Path) -> None:
        with self._attempting(path):
            path.sizes = {name: part.size for name, part in self._open(path).parts.items()}
            known = self._state.read(path.key) | _blames(self._state.read(_whole(path.key)))
            gone = {name for name in known if name not in path.sizes and not name.startswith(FILE)}
            path.checks = {name: check for name, check in known.items() if name not in gone}
            if gone:
                self._state.write(path.key, {}, gone)

    def check(self, path: _Path, name: bytes) -> None:
        with self._attempting(path):
            # An update may have come between, while another path was open.
            if not path.error and (part := self._open(path).parts.get(name)):
                wrong, now = part.check(), time.time()
                checks = {name: Check(now, False), **dict.fromkeys(wrong, Check(now, True))}
                path.checks.update(checks)
                path.checked.add(name)
                self._state.write(_whole(path.key), blames := _blames(checks))
                self._state.write(path.key, {one: checks[one] for one in checks.keys() - blames.keys()})

    def report(self, path: _Path) -> Report:
        with self._attempting(path):
            if not path.error:
                wrong = {name for name, check in path.checks.items() if check.wrong}
                report, blamed = self._open(path).report(wrong)
                if mended := [name for name in wrong if name.startswith(FILE) and name not in blamed]:
                    self._state.write(_whole(path.key), {}, mended)
                return _with_coverage(report, path)
        return Report(path.name, Status.ERROR, error=path.error)


def _blames(checks: Mapping[bytes, Check]) -> dict[bytes, Check]:
    return {name: check for name, check in checks.items() if name.startswith(FILE)}


def _whole(key: bytes) -> bytes:
    """Files are blamed under their folder's key, whichever part of it was named."""
    return key[: key.index(b"\0") + 1]


def _with_coverage(report: Report, path: _Path) -> Report:
    times = [path.checks[name].time for name in path.sizes if name in path.checks]
    unread = report.status == Status.INTACT and bool(path.sizes) and not path.checked
    return replace(
        report,
        status=Status.SKIPPED if unread else report.status,
        checked_bytes=sum(path.sizes[name] for name in path.checked),
        checkable_bytes=sum(path.sizes.values()),
        oldest_check=min(times, default=time.time()) if len(times) == len(path.sizes) else None,
    )


def scrub(
    names: Sequence[str], opener: Opener, budget: Budget, state_file: str | None, progress: Progress | None
) -> list[Report]:
    """At least one part is checked that was not wrong before, so that any budget gets round in the end."""
    deadline, paths = time.monotonic() + budget.seconds, {name: _Path(name) for name in names}
    with contextlib.closing(State(state_file)) as state, contextlib.ExitStack() as stack:
        run = _Run(opener, state, stack)
        for path in paths.values():
            run.plan(path)
        every, never = [(path, name) for path in paths.values() for name in path.sizes], Check(0, False)
        for path, name in every:
            if path.checks.get(name, never).wrong:
                run.check(path, name)
        started = time.time()

        def last_check(one: tuple[_Path, bytes]) -> float:
            """A time to come is of a clock that was wrong, and must not put a part off until then."""
            when = one[0].checks.get(one[1], never).time
            return when if when <= started else 0

        goal, done = budget.share * sum(path.sizes[name] for path, name in every), 0
        for path, name in sorted(every, key=last_check):
            if name not in path.checked and not path.error:
                run.check(path, name)
                done += path.sizes[name] * (not path.error)
                if progress:
                    progress(done, max(int(goal), done))
                if done and (done >= goal or time.monotonic() >= deadline):
                    break
        reports = {name: run.report(path) for name, path in paths.items()}
    warnings = (state.warning,) * bool(state.warning)
    return [replace(reports[name], notices=(*reports[name].notices, *warnings)) for name in names]


def key_of(stored: str, member: bytes | None = None) -> bytes:
    """A part of a folder that is named on its own has its own round."""
    return os.fsencode(os.path.realpath(stored)) + b"\0" + (member or b"")
