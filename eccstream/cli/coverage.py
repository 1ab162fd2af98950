"""What a verify within a budget has covered, as text."""

from __future__ import annotations

import time
from collections.abc import Sequence

from eccstream.engine.reports import Report
from eccstream.text import counted, size_text

_UNITS = ((86400, "day"), (3600, "hour"), (60, "minute"))


def _age(seconds: float) -> str:
    length, unit = next((one for one in _UNITS if seconds >= 2 * one[0]), (1, "second"))
    return counted(int(max(seconds, 0) // length), unit)


def coverage(reports: Sequence[Report]) -> str:
    checked = sum(report.checked_bytes or 0 for report in reports)
    total = sum(report.checkable_bytes or 0 for report in reports)
    times = [report.oldest_check for report in reports if report.oldest_check is not None]
    oldest = (
        f"the oldest check is {_age(time.time() - min(times))} old"
        if len(times) == len(reports)
        else "some has never been checked"
    )
    share = checked / total if total else 1
    return f"checked {size_text(checked)} of {size_text(total)} ({share:.1%}); {oldest}"
