"""The steps that recover a damaged stripe, from the cheapest to the costliest. A new one goes in `STEPS`."""

from __future__ import annotations

from eccstream.engine.recover.proof import Prover
from eccstream.engine.recover.recovery import Recovery
from eccstream.engine.recover.result import Goal, StripeResult
from eccstream.engine.recover.seams import find_seams
from eccstream.engine.stripe.codecs import codec_of


def _decode_in_place(recovery: Recovery) -> None:
    """Most damage leaves every cell where it was."""
    recovery.decode(trusting=True)


def _search_nearby(recovery: Recovery) -> None:
    """Look for cells around their places, and in the other copies."""
    learned = recovery.realign(far=False)
    borrowed = recovery.assemble()
    if learned or borrowed:
        recovery.decode()


def _search_everywhere(recovery: Recovery) -> None:
    """Look for them in the whole of every file."""
    learned = recovery.realign(far=True)
    if learned:
        recovery.assemble()
        recovery.decode()


def _ask_the_parity_for_seams(recovery: Recovery) -> None:
    """Noise may have spoiled every checksum that could tell where a shift begins."""
    layout = recovery.table.layout
    moved = find_seams(recovery.own_placements, layout, codec_of(layout.code))
    if moved:
        recovery.assemble()
        recovery.decode()


def _salvage(recovery: Recovery) -> None:
    """The stripe cannot be proved: decode the columns that can be."""
    recovery.decode(salvaging=True)


_TO_PROVE = [_decode_in_place, _search_nearby, _search_everywhere, _ask_the_parity_for_seams]
STEPS = {Goal.COMPARE: [], Goal.RECOVER: _TO_PROVE, Goal.SALVAGE: [*_TO_PROVE, _salvage]}


def run_steps(checked: StripeResult, prover: Prover, goal: Goal) -> StripeResult:
    recovery = Recovery(checked, prover)
    for step in STEPS[goal] if prover.inputs.could_hold(checked.stripe) else ():
        if recovery.best.proved:
            break
        step(recovery)
    return recovery.result()
