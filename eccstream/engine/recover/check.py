"""The way in: check one stripe, and recover it if need be."""

from __future__ import annotations

from dataclasses import replace

from eccstream.engine.locate.checksums import read_checksums
from eccstream.engine.locate.inputs import InputFiles
from eccstream.engine.recover.proof import Prover, Reading
from eccstream.engine.recover.result import Goal, StripeResult
from eccstream.engine.stripe.hashers import Proof, StreamHasher
from eccstream.engine.stripe.scan import scan
from eccstream.engine.stripe.view import View
from eccstream.engine.work import Work
from eccstream.format.header import Stripe
from eccstream.format.layout import CELL, Layout


def check_stripe(stripe: Stripe, inputs: InputFiles, chain: Proof | None, work: Work) -> StripeResult:
    """Read the stripe where it is expected. If any cell may be wrong, all count as damaged."""
    places = [file.expected_place(stripe) for file in inputs.own]
    view = View(stripe.layout, [extent for place in places for extent in place.extents()])
    reading = Prover(stripe, inputs, chain, work).prove(view)
    # The metadata cells are read last: by now they are in the page cache, and cost no seeks.
    checksums = read_checksums(stripe, [inputs.stored])
    clean = reading.proved and not reading.scan.gaps and checksums.confirm(reading.scan.crcs)
    return StripeResult(
        stripe,
        reading,
        checksums,
        reading.scan,
        damaged=[] if clean and not view.spoiled_padding() else [(0, stripe.layout.cells * CELL)],
        data_moved=bool(places[0].shift),
        stored_moved=bool(places[-1].shift) or checksums.moved,
    )


def check_and_recover(
    stripe: Stripe, inputs: InputFiles, chain: Proof | None, work: Work, goal: Goal
) -> StripeResult:
    result = check_stripe(stripe, inputs, chain, work)
    return recover_stripe(result, inputs, chain, work, goal)


def recover_stripe(
    result: StripeResult, inputs: InputFiles, chain: Proof | None, work: Work, goal: Goal
) -> StripeResult:
    """Find out what is wrong with a stripe that has been checked, and correct it as far as asked."""
    if result.proved and not result.damaged:
        return result
    from eccstream.engine.recover.steps import run_steps

    return run_steps(result, Prover(result.stripe, inputs, chain, work), goal)


def read_without_parity(like: Stripe, offset: int, end: int, inputs: InputFiles, work: Work) -> StripeResult:
    """Data of which neither parity nor a header is left, as it lies in the protected file. Not proved."""
    assert inputs.data
    stripe = replace(like, offset=offset, layout=Layout(like.layout.code, end - offset, 0, 1, False))
    place = inputs.data.expected_place(stripe)
    view = View(stripe.layout, place.extents())
    while True:
        hasher = StreamHasher()
        reading = Reading(view, scan(view, work, [hasher]), False, hasher)
        if not (reading.scan.gaps and inputs.data.dig(stripe)):
            break
    return StripeResult(stripe, reading, None, reading.scan, data_moved=bool(place.shift))
