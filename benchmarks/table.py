"""The table that every benchmark prints."""

from typing import NamedTuple


class Row(NamedTuple):
    """A target is met when ratio >= target. No ratio: it cannot run here. No target: for information."""

    work: str
    ours: str
    peer: str
    ratio: float | None
    target: float | None


def at_most(work, cost, times, peer, theirs):
    """A row that is met if the work takes no more than so many times as long as the peer."""
    took = f"{cost.seconds / theirs.seconds:.2f} x {peer}, {theirs.seconds:.2f} s"
    return Row(f"{work}, at most {times:g} x", str(cost), took, times * theirs.seconds / cost.seconds, 1)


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
            print(f"{work:50}{ours:>20}{peer:>36}{verdict}", flush=True)
    return int(missed)
