"""What the verbs return. docs/json.md describes each field."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

from eccstream.errors import Error
from eccstream.storage.ranges import Range

NOT_UPDATED = "not updated: "
"""How a notice begins where an update has refused all, or something that it was asked to take in."""
CODEC_WARNING = "warning: the codec "
"""How a notice begins that is the same for every path of a run, and is printed for the first only."""


class Status(StrEnum):
    PROTECTED = "protected"
    """Parity has been written."""
    INTACT = "intact"
    REPAIRED = "repaired"
    REPAIRABLE = "repairable"
    CHANGED = "changed"
    """On purpose: other content under a new mtime."""
    UNRECOVERABLE = "unrecoverable"
    ERROR = "error"
    """The work could not be done: see `Report.error`."""
    DOUBTFUL = "doubtful"
    """It may have been changed on purpose, or damaged. Only its user can say which."""
    UNDONE = "undone"
    SKIPPED = "skipped"
    """It is one of our own files, and needs no sidecar; or a budget has not reached it."""


class FileState(StrEnum):
    DAMAGED = "damaged"
    MISSING = "missing"
    EDITED = "edited"
    RENAMED = "renamed"
    NEW = "new"
    UNREADABLE = "unreadable"
    """For want of permission."""
    DOUBTFUL = "doubtful"


class Doubt(StrEnum):
    """Why an edit cannot be told from damage."""

    BLANKED = "blanked"
    """Under a new mtime it is empty, all zeros or ends in zeros, as after a crash."""
    CLOCK = "clock"
    """Its mtime is off by just what a time zone or a coarse clock would make it."""
    COPIED = "copied"
    """The unchanged files around it have new mtimes too."""
    INTERRUPTED = "interrupted"
    """A killed run was writing to it, and something else has changed it too."""
    LOOKALIKE = "lookalike"
    """It may be a protected file that has been moved and damaged, or another file much like it."""
    MOST_CHANGED = "most_changed"
    """Most of its folder is gone or changed."""
    NO_FOLDER = "no_folder"
    """It is missing, and something else stands in the place of its folder."""
    OTHER_CONTENT = "other_content"
    """Under its old mtime it holds what looks like another file."""


_EXIT_CODES = {
    Status.REPAIRABLE: 1,
    Status.DOUBTFUL: 1,
    Status.UNRECOVERABLE: 3,
    Status.ERROR: 4,
    Status.CHANGED: 5,
}


@dataclass(frozen=True, slots=True)
class FileReport:
    """An entry of a folder that is not as it was protected."""

    path: str
    """From the root of the folder, with slashes."""
    state: FileState
    status: Status
    renamed_to: str | None = None
    doubt: Doubt | None = None
    restorable: bool | None = None
    """Whether what was protected can be had back. None if that has not been tried."""
    resembles: str | None = None
    """Of a lookalike: the protected file that it may be."""


@dataclass(frozen=True)
class Report:
    """What a verb has found at one path, and what it has done."""

    path: str
    status: Status
    form: str | None = None
    """"sidecar", "container", "tree" or "par2"."""
    sidecar: str | None = None
    output: str | None = None
    codec: str | None = None
    size: int | None = None
    """Of the protected stream. None if its end is lost."""
    stored_size: int | None = None
    digest: str | None = None
    """BLAKE3 of the whole file, in hex, once that has been proved."""
    damaged: tuple[Range, ...] = ()
    """Offsets in the stream, to the cell. Beyond 10,000 ranges, the nearest ones are joined."""
    damaged_bytes: int = 0
    damaged_parity_bytes: int = 0
    """Metadata included."""
    shifted: bool = False
    parity_used: int = 0
    """By the worst column, out of `parity_symbols`."""
    parity_symbols: int = 0
    unproved: tuple[Range, ...] = ()
    """All that no digest vouches for."""
    lost: tuple[Range, ...] = ()
    """The part of `unproved` that no cell checksum vouches for either."""
    intact_files: int = 0
    files: tuple[FileReport, ...] = ()
    notices: tuple[str, ...] = ()
    error: Error | None = None
    doubt: Doubt | None = None
    """Of a single file. In a folder, see `files`."""
    member: str | None = None
    """The file or subfolder of `path` to which the work was limited."""
    longest_burst: int | None = None
    """From `protect` and `update`: the largest loss that is survived, as in `Info`."""
    too_large: tuple[str, ...] = ()
    """And the files of a folder that would not come back if they were lost whole."""
    parity_only: bool = False
    """Whether only the sidecar has been read, so that nothing is said of the data."""
    checked_bytes: int | None = None
    """Within a budget: what this run has checked of `checkable_bytes`, which are data and parity."""
    checkable_bytes: int | None = None
    oldest_check: float | None = None
    """And when the part was checked that has waited longest, as `time.time()`. None if it never was."""

    @property
    def exit_code(self) -> int:
        """What the command line would exit with."""
        return self.error.exit_code if self.error else _EXIT_CODES.get(self.status, 0)

    @property
    def ok(self) -> bool:
        return self.exit_code == 0


def worst_exit_code(codes: Iterable[int]) -> int:
    return min(codes, key=(2, 3, 4, 1, 5, 0).index, default=0)


def worst_status(statuses: Iterable[Status]) -> Status:
    order = ("unrecoverable", "error", "repairable", "doubtful", "changed", "repaired", "protected", "intact")
    return min(statuses, key=order.index, default=Status.INTACT)
