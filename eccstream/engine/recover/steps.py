"""The steps that recover a damaged stripe, from the cheapest to the costliest. A new one goes in `STEPS`."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from eccstream.engine.recover.codec_check import agrees_with_codec
from eccstream.engine.recover.proof import Prover
from eccstream.engine.recover.recovery import Recovery
from eccstream.engine.recover.result import Goal, StripeResult
from eccstream.engine.recover.seams import find_seams
from eccstream.errors import CodecError, FormatError
from eccstream.storage.notices import notice


def _heed_the_map(recovery: Recovery) -> None:
    """An erasure costs half as much parity as an error."""
    recovery.heed_map()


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
    codec = recovery.codec
    if codec and find_seams(recovery.own_placements, recovery.table.layout, codec):
        recovery.assemble()
        recovery.decode()


def _doubt_the_map(recovery: Recovery) -> None:
    """It may be of another file, or off by some offset. If it is no better without, go back to it."""
    for erased in (False, True) if recovery.mapped else ():
        if not recovery.best.proved:
            recovery.mapped.apply(erased)
            recovery.start_over()
            _run(_TO_DECODE, recovery)


def _dig(recovery: Recovery) -> None:
    """Reading has skipped the bad regions of a failing disk. Each look inside costs failing reads."""
    while not recovery.best.proved and recovery.dig():
        recovery.start_over()
        _run(_TO_DECODE, recovery)


def _suspect_the_codec(recovery: Recovery) -> None:
    """Before the damage is blamed. This raises if a plugin has changed."""
    if recovery.codec:
        agrees_with_codec(recovery.start.view, recovery.table)


def _salvage(recovery: Recovery) -> None:
    """The stripe cannot be proved: decode the columns that can be."""
    recovery.decode(salvaging=True)


_TO_DECODE = [_decode_in_place, _search_nearby, _search_everywhere, _ask_the_parity_for_seams]
_TO_PROVE = [_heed_the_map, *_TO_DECODE, _doubt_the_map, _dig, _suspect_the_codec]
STEPS = {Goal.COMPARE: [], Goal.RECOVER: _TO_PROVE, Goal.SALVAGE: [*_TO_PROVE, _salvage]}


def _run(steps: Iterable[Callable[[Recovery], None]], recovery: Recovery) -> None:
    for step in steps:
        if recovery.best.proved:
            break
        step(recovery)


def run_steps(checked: StripeResult, prover: Prover, goal: Goal) -> StripeResult:
    steps, recovery = (
        STEPS[goal] if prover.inputs.could_hold(checked.stripe) else (),
        Recovery(checked, prover),
    )
    try:
        _run(steps, recovery)
    except (CodecError, FormatError) as error:  # The second, if a plugin now refuses the spec.
        if not prover.work.salvaging:
            raise
        recovery = Recovery(checked, prover, with_codec=False)
        _run(steps, recovery)
        notice(prover.inputs.stored.source.name, f"its parity could not be used: {error}")
    return recovery.result()
