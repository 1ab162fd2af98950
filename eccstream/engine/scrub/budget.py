"""How much one run may check."""

from __future__ import annotations

import re
from datetime import timedelta
from typing import NamedTuple

from eccstream.errors import UsageError

_NUMBER = r"(\d{1,9}(?:\.\d*)?|\.\d+)\s*"
_TERM = _NUMBER + r"([a-zA-Z]+)\s*"
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
}


class Budget(NamedTuple):
    share: float = 1
    seconds: float = float("inf")

    @staticmethod
    def of(given: str | timedelta) -> Budget:
        text, budget = str(given).strip(), None
        if isinstance(given, timedelta):
            budget = Budget(seconds=given.total_seconds())
        elif match := re.fullmatch(_NUMBER + "%", text):
            budget = Budget(share=float(match[1]) / 100)
        elif re.fullmatch(f"(?:{_TERM})+", text):
            terms = re.findall(_TERM, text)
            # 700M would be meant as a size, not as minutes.
            if all(unit.lower() in _SECONDS and unit != "M" for _, unit in terms):
                budget = Budget(seconds=sum(float(count) * _SECONDS[unit.lower()] for count, unit in terms))
        if not (budget and 0 < budget.share <= 1 and budget.seconds > 0):
            raise UsageError(
                f"--budget must be a share such as 10%, or a time such as 2h, 90m or 1h30m, not {given!r}"
            )
        return budget
