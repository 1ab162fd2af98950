"""When each part was last checked. SQLite keeps that whole through a kill, and beside other runs."""

from __future__ import annotations

import contextlib
import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from eccstream.text import printable

_APPLICATION = int.from_bytes(b"eccs")
"""Marks the database as ours. No other file is ever written to."""
_SCHEMA = f"""
BEGIN IMMEDIATE;
PRAGMA application_id = {_APPLICATION};
CREATE TABLE IF NOT EXISTS checks (path BLOB, part BLOB, time REAL, wrong INTEGER, PRIMARY KEY (path, part));
COMMIT;
"""


class Check(NamedTuple):
    time: float
    wrong: bool


def _default_path() -> str:
    home = os.environ.get("XDG_STATE_HOME", "")
    usual = (os.name == "nt" and os.environ.get("LOCALAPPDATA")) or os.path.expanduser("~/.local/state")
    folder = os.path.join(home if os.path.isabs(home) else usual, "eccstream")
    os.makedirs(folder, 0o700, exist_ok=True)
    return os.path.join(folder, "checks.sqlite")


class State:
    """If it cannot be read or written, the checks go on without it, and `warning` says so."""

    def __init__(self, path: str | None) -> None:
        self._name, self.warning = path or "the state", ""
        self._database: sqlite3.Connection | None = None
        with self._guarded():
            self._name = path = path or _default_path()
            os.close(os.open(path, os.O_RDWR | os.O_CREAT, 0o600))  # It holds the names of files.
            self._database = database = sqlite3.connect(os.path.abspath(path))
            if not os.path.getsize(path):
                database.executescript(_SCHEMA)
            [(application,)] = database.execute("PRAGMA application_id")
            if application != _APPLICATION:
                raise sqlite3.DatabaseError("it is not a state file of eccstream")

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            self.close()
            self.warning = (
                f"warning: cannot use {printable(self._name)}: {getattr(error, 'strerror', None) or error}; "
                "runs will not add up until it is deleted, or --state names another file"
            )

    def read(self, path: bytes) -> dict[bytes, Check]:
        with self._guarded():
            if self._database:
                rows = self._database.execute("SELECT part, time, wrong FROM checks WHERE path = ?", [path])
                return {part: Check(time, bool(wrong)) for part, time, wrong in rows}
        return {}

    def write(self, path: bytes, checks: Mapping[bytes, Check], forget: Iterable[bytes] = ()) -> None:
        with self._guarded():
            if database := self._database:
                with database:
                    gone = [(path, part) for part in forget]
                    database.executemany("DELETE FROM checks WHERE path = ? AND part = ?", gone)
                    rows = [(path, part, *check) for part, check in checks.items()]
                    database.executemany("INSERT OR REPLACE INTO checks VALUES (?, ?, ?, ?)", rows)

    def close(self) -> None:
        if self._database:
            self._database.close()
            self._database = None
