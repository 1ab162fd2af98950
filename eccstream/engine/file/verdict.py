"""Whether a file that differs has been edited or has decayed. Only this module decides, and it reads nothing.

Decay changes bytes and not the mtime; an edit changes both. Where the evidence fits neither, or both,
the verdict is a doubt, which neither `repair` nor `update` settles unasked.
"""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

from eccstream.engine.file.subject import storable_mtime
from eccstream.engine.reports import Doubt, FileState
from eccstream.format.layout import CELL
from eccstream.storage.undo.record import Stamp

_SECOND = 10**9
_CLOCK_STEPS = (100, 1000, 10**6, 10**7, _SECOND, 2 * _SECOND)
"""In nanoseconds: NTFS; many copying tools; some servers; exFAT; tar; zip and FAT."""
_FINE_STEPS = _CLOCK_STEPS[:2]
"""Windows, or a share, shows a file with so much cut off its mtime. No edit follows a `protect` so soon."""
_ZONE_STEP = 900 * _SECOND
"""Every time zone is a multiple of this."""
_WIDEST_ZONES = 26 * 3600 * _SECOND
_ONE_SECTOR = 2 * CELL
"""A file up to this size may be garbage from end to end after a sector or two have gone bad."""
_ALIKE, _UNLIKE = 0.5, 0.25
"""Shares of content in common. Unrelated texts have about a fifteenth, and one kind of table a fifth."""


class Clock(Enum):
    """What an mtime says, beside the recorded one."""

    SAME = auto()
    BLURRED = auto()
    """A copy may have made it so, but so might an edit that happens by the clock."""
    UNSURE = auto()
    """A killed run of ours has moved it, and something else may have too."""
    NEW = auto()


def roundings(recorded: int) -> set[int]:
    """What a copy to a coarser clock makes of an mtime."""
    return {
        recorded,
        *(way for step in _CLOCK_STEPS for way in (recorded - recorded % step, recorded + -recorded % step)),
    }


def phase_of(mtime_ns: int) -> int:
    """What is left of an mtime in any time zone, and on a system with a slightly coarser clock."""
    return mtime_ns % _ZONE_STEP // _FINE_STEPS[-1]


def is_precise(mtime_ns: int) -> bool:
    """Whole seconds are shared by all files of an archive, and by the runs of a timer."""
    return bool(mtime_ns % _SECOND)


def is_rounded_up(recorded: int, now: int) -> bool:
    return now > recorded and now in roundings(recorded)


def may_be_common(mtime_ns: int, size: int) -> bool:
    return not is_precise(mtime_ns) and size > _ONE_SECTOR


def read_clock(recorded: int, now: int, stamp: Stamp | None = None) -> Clock:
    """`stamp` is there if `now` is our own doing."""
    now = storable_mtime(now)
    if now == recorded or (
        is_precise(recorded) and any(now - now % step == recorded for step in _FINE_STEPS)
    ):
        return Clock.SAME
    if stamp:
        before = read_clock(recorded, stamp.before_ns)
        return before if stamp.sure else Clock.UNSURE
    rounded = roundings(recorded)
    if now in rounded and (now < recorded or is_precise(recorded)):
        return Clock.SAME
    shifts = [now - one for one in rounded if not (now - one) % _ZONE_STEP]
    if is_precise(now) and now - recorded in shifts:
        return Clock.SAME
    return Clock.BLURRED if any(abs(shift) <= _WIDEST_ZONES for shift in shifts) else Clock.NEW


class Shape(NamedTuple):
    """How a file differs from what was protected."""

    resized: bool = False
    blanked: bool = False
    """It is empty, all zeros, or has zeros in place of its end."""
    likeness: float | None = None
    """The share of its content that is the protected one. None if that cannot be told."""
    grown: bool = False
    kin: bool = False
    """Some run of its bytes is as it was, however little is."""
    typed: bool = False
    """It is text, and the difference is text too, in more than one bit."""
    void: bool = False
    """The protected content is all zeros, so that being like it proves little."""
    spliced: bool = False
    """It is too short for likeness to tell, and has half of the protected content, or nothing else."""
    distance: int | None = None
    """How many bytes are wrong, lost or added, if the protected ones have been seen."""
    reworded: bool = False
    """It differs only as ASCII text, and by more than a flipped bit or one run that is lost or added."""
    text: bool = False
    """It begins as text does."""

    @property
    def is_alike(self) -> bool:
        return self.likeness is not None and self.likeness >= _ALIKE

    @property
    def is_unlike(self) -> bool:
        return self.likeness is not None and self.likeness < _UNLIKE

    @property
    def looks_damaged(self) -> bool:
        """Rather than like a stranger, or like another edition of a text."""
        related = not self.is_unlike or self.kin or self.spliced or self.blanked or self.void
        return related and not self.reworded


class Evidence(NamedTuple):
    clock: Clock
    shape: Shape
    neighbours: Clock = Clock.SAME
    """What has become of the mtimes of most unchanged files around it."""
    twin: bool = False
    """Whether its content is that of another protected file, or more like that than like its own."""
    displaced: bool = False
    """Whether what was protected here has been found elsewhere."""
    rounded_up: bool = False
    """Whether its mtime is the same only in that a copy may have rounded it up. So may an edit just after."""
    common: bool = False
    """Whether its size and mtime may be another file's too, and it is too large to be wholly garbage."""


Verdict = FileState | Doubt
"""DAMAGED, EDITED or NEW; or a doubt."""


def _may_be_copied(evidence: Evidence) -> bool:
    """Checkouts and builds touch many files too. Damage does not lengthen a text, or cut and reword it."""
    shape = evidence.shape
    written = (shape.grown and shape.text) or (shape.resized and shape.reworded)
    return evidence.neighbours == Clock.NEW and not (written and evidence.clock == Clock.NEW)


def judge(evidence: Evidence) -> Verdict:
    """A file that lies at its own path, and differs."""
    clock, shape = evidence.clock, evidence.shape
    if clock == Clock.UNSURE:
        return Doubt.INTERRUPTED
    if clock == Clock.SAME or clock == evidence.neighbours == Clock.BLURRED:
        if (shape.grown or shape.typed) and (evidence.rounded_up or clock == Clock.BLURRED):
            return Doubt.CLOCK
        other = (
            evidence.twin
            or (evidence.displaced and not shape.is_alike)
            or (shape.is_unlike and (shape.resized or evidence.common))
        )
        return Doubt.OTHER_CONTENT if other and not shape.blanked else FileState.DAMAGED
    if shape.blanked:
        return Doubt.BLANKED
    if _may_be_copied(evidence):
        return Doubt.COPIED
    if clock == Clock.BLURRED and not (shape.is_unlike and shape.resized):
        return Doubt.CLOCK
    return Doubt.OTHER_CONTENT if clock == Clock.BLURRED and evidence.twin else FileState.EDITED


def judge_moved(evidence: Evidence, size: int, distinctive: bool) -> Verdict:
    """A file at another path, that has the mtime or the company of a protected one which is lost.

    It is `distinctive` if more than a whole-second mtime ties the two together.
    """
    shape = evidence.shape
    # Little may be left of a file after a crash, or of a small one after one bad sector.
    ruined = not shape.resized and (shape.blanked or (distinctive and (shape.kin or size <= _ONE_SECTOR)))
    untold = ruined or shape.spliced or (distinctive and shape.void)
    if (evidence.clock == Clock.NEW and not _may_be_copied(evidence)) or (shape.is_unlike and not untold):
        return FileState.NEW
    if evidence.twin and (shape.distance or 0) > 1 and not (shape.resized or shape.blanked):
        return FileState.NEW  # One wrong byte may turn a file into another, but hardly two.
    if shape.reworded and shape.resized and not (distinctive or untold):
        return FileState.NEW  # The sources in a package are all somewhat alike.
    other = shape.typed or shape.blanked or shape.void or evidence.twin
    sure = distinctive and evidence.clock == Clock.SAME and shape.is_alike and not other
    return FileState.DAMAGED if sure else Doubt.LOOKALIKE
