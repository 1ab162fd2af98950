"""The table that every benchmark prints."""

from typing import NamedTuple


class Row(NamedTuple):
    """A target is met when ratio >= target. No ratio: it cannot run here. No target: for information."""

    work: str
    ours: str
    peer: str
    ratio: float | None
    target: float | None


def print_groups(groups, chosen):
    """Run the chosen groups, or all. Returns an exit status: 1 if a target was missed."""
    if not set(chosen) <= set(groups):
        return f"choose groups from {', '.join(groups)}"
    missed = False
    for name in chosen or groups:
        for work, ours, peer, ratio, target in groups[name]():
            verdict = "" if ratio is None else f"{ratio:8.2f}"
            if ratio is not None and target is not None:
                verdict += f"  target {target:g}: {'met' if ratio >= target else 'MISSED'}"
                missed |= ratio < target
            print(f"{work:46}{ours:>20}{peer:>30}{verdict}", flush=True)
    return int(missed)
