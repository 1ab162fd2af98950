"""Examining one stripe. An intact one takes a single pass, and needs neither its codec nor NumPy."""

from __future__ import annotations

from dataclasses import replace

from blake3 import blake3

from eccstream.engine.checksums import read_checksums
from eccstream.engine.holders import Holders
from eccstream.engine.judge import Judge, Trial
from eccstream.engine.outcome import Effort, Outcome
from eccstream.engine.survey import survey
from eccstream.engine.view import View
from eccstream.engine.work import Work
from eccstream.format.header import Stripe
from eccstream.format.layout import CELL, Layout


def look(stripe: Stripe, holders: Holders, chain: blake3 | None, work: Work) -> Outcome:
    """Read the stripe where it is expected. If any cell may be wrong, all count as damaged."""
    tracks = [holder.track(stripe) for holder in holders.own]
    view = View(stripe.layout, [extent for track in tracks for extent in track.extents()])
    trial = Judge(stripe, chain, work).try_view(view)
    # The metadata cells are read last: by now they are in the page cache, and cost no seeks.
    checksums = read_checksums(stripe, [holders.stored])
    clean = trial.proved and not trial.survey.gaps and checksums.confirm(trial.survey.crcs)
    return Outcome(
        stripe,
        trial,
        checksums,
        trial.survey,
        damaged=[] if clean and not view.spoiled_padding() else [(0, stripe.layout.cells * CELL)],
        data_moved=bool(tracks[0].shift),
        stored_moved=bool(tracks[-1].shift) or checksums.moved,
    )


def examine(stripe: Stripe, holders: Holders, chain: blake3 | None, work: Work, effort: Effort) -> Outcome:
    outcome = look(stripe, holders, chain, work)
    return deepen(outcome, holders, chain, work, effort)


def deepen(outcome: Outcome, holders: Holders, chain: blake3 | None, work: Work, effort: Effort) -> Outcome:
    """Find out what is wrong with a stripe that has been looked at, and mend it as far as asked."""
    if outcome.proved and not outcome.damaged:
        return outcome
    from eccstream.engine.recover import recover

    return recover(outcome, holders, Judge(outcome.stripe, chain, work), effort)


def unguarded(like: Stripe, offset: int, end: int, holders: Holders, work: Work) -> Outcome:
    """Data of which neither parity nor a header is left, as it lies in the protected file. Not proved."""
    assert holders.plain
    stripe = replace(like, offset=offset, layout=Layout(like.layout.code, end - offset, 0, 1, False))
    track = holders.plain.track(stripe)
    view = View(stripe.layout, track.extents())
    hasher = blake3()
    trial = Trial(view, survey(view, work, [hasher.update]), False, hasher)
    return Outcome(stripe, trial, None, trial.survey, data_moved=bool(track.shift))
