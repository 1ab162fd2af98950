"""Proving a view of a stripe: only its digest can."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from eccstream.engine.locate.inputs import InputFiles
from eccstream.engine.stripe.hashers import Proof, StreamHasher
from eccstream.engine.stripe.scan import ZEROS_CRC, Scan, scan, whole_cells
from eccstream.engine.stripe.view import View
from eccstream.engine.work import Work
from eccstream.format.header import Stripe
from eccstream.format.layout import CELL
from eccstream.storage.ranges import Range, merge, outside


class Reading(NamedTuple):
    """A view, and what came of hashing it."""

    view: View
    scan: Scan
    proved: bool
    hasher: Proof


class Prover(NamedTuple):
    """Given `chain`, the hasher of all the stream before the stripe, it uses the chained digest.

    That proves the stripe and the stream so far in one pass.
    """

    stripe: Stripe
    inputs: InputFiles
    chain: Proof | None
    work: Work

    def prove(self, view: View, earlier: Reading | None = None, changed: Sequence[Range] = ()) -> Reading:
        """`earlier` is a reading of this prover's, whose view differs from this one only where `changed`."""
        layout, end = view.layout, view.layout.cells * CELL
        hasher = self.chain.onward() if self.chain else StreamHasher()
        # What lies outside the files is not read as zeros, or a header could ask for any amount of work.
        present = [(0, end)] if view.layers else whole_cells(view.present())
        plausible = bool(view.layers) or self.inputs.could_hold(self.stripe)
        ranges = merge([(0, layout.parity_start), *present]) if plausible else present
        hashers, before = [hasher] * plausible, earlier.scan if earlier else None
        crcs, gaps, hashed = scan(view, self.work, hashers, ranges, earlier=before, changed=changed)
        for low, high in outside(ranges, 0, end):
            crcs[low // CELL * 4 : high // CELL * 4] = ZEROS_CRC.to_bytes(4, "little") * (
                (high - low) // CELL
            )
            gaps.append((low, high))
        proved = hasher.digest() == (self.stripe.chain if self.chain else self.stripe.digest)
        return Reading(view, Scan(crcs, merge(gaps), hashed), proved, hasher)
