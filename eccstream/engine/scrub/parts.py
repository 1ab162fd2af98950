"""Cutting a protected path into parts, each of which can be proved alone."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from blake3 import blake3

from eccstream.engine.file.opening import Protected
from eccstream.engine.file.parity import spoiled_parity
from eccstream.engine.folder.findings import Findings
from eccstream.engine.folder.opening import Folder
from eccstream.engine.folder.report import folder_report, statuses_of
from eccstream.engine.pieces.pieces import Piece
from eccstream.engine.pieces.sidecar import Sidecar, open_sidecar
from eccstream.engine.recover.check import check_stripe
from eccstream.engine.reports import Report, Status
from eccstream.engine.stripe.scan import CHUNK
from eccstream.engine.work import Work
from eccstream.format.header import Stripe
from eccstream.format.manifest import Entry
from eccstream.storage.ranges import chunks
from eccstream.storage.source import Source

_PARTS, _LONGEST = 128, 256 << 20
"""A stream has at least so many parts, if its pieces allow; and a part takes a disk a few seconds at most."""
FILE = b"file "
"""Begins the name under which a folder's file is blamed. Unlike its place, that outlasts an update."""


class Part(NamedTuple):
    size: int
    check: Callable[[], Collection[bytes]]
    """Gives the names of what is wrong: of the part itself, or of files."""


class Parts:
    """Of a path that is open. As it stands, one that can only be verified whole, such as a PAR2 set."""

    def __init__(self, name: str, verify: Callable[[], Report]) -> None:
        self.parts: dict[bytes, Part] = {}
        self._blank, self._verify = Report(name, Status.INTACT), verify
        self._is_odd = False
        """Whether something is amiss that has shown without checking a part."""

    def report(self, wrong: Collection[bytes]) -> tuple[Report, Collection[bytes]]:
        """The verdict, and the files that are still to blame."""
        return self._verify() if wrong or self._is_odd else self._blank, ()


class Whole(Parts):
    def __init__(self, name: str, form: str, size: int, verify: Callable[[], Report]) -> None:
        super().__init__(name, verify)
        self._blank = replace(self._blank, form=form)
        self.parts[b"whole"] = Part(size, lambda: [] if verify().ok else [b"whole"])


class FileParts(Parts):
    """In format 1 a part is a stripe, with its parity. In format 2, data and parity are checked apart."""

    def __init__(self, protected: Protected, work: Work, verify: Callable[[], Report]) -> None:
        super().__init__(protected.name, verify)
        self._work, stored, form = work, protected.catalog.source, protected.form
        self._blank = replace(self._blank, form=form, sidecar=stored.name if form == "sidecar" else None)
        data, subject = protected.data or Source(protected.name), protected.catalog.first.subject
        if protected.is_woven_file:
            sidecar = open_sidecar(protected.catalog, (), work)
            entry = sidecar.manifest.entries[0]
            size, mtime_ns = entry.size, entry.mtime_ns
            self._is_odd = bool(sidecar.spoiled) or stored.size() != sidecar.stored_size
            self.parts = _data_parts(sidecar, [entry], data, work, lambda name, _: [name])
            self.parts.update(_parity_parts(sidecar, work))
        else:
            self._inputs, size, mtime_ns = protected.inputs(), subject.size, subject.mtime_ns
            stripes = list(self._inputs.stripes())
            last = stripes[-1]
            self._is_odd = not last.last or len(stripes) <= last.index or stored.size() != last.stored_end
            for stripe in stripes:
                name, layout = b"stripe %d" % stripe.index, stripe.layout
                amount = layout.stored_size + layout.length * (form == "sidecar")
                self.parts[name] = Part(amount, partial(self._check, name, stripe))
        if form == "sidecar":
            self._is_odd |= not protected.data or data.size() != size
            if data.mtime_ns not in (None, mtime_ns):
                self._blank = replace(self._blank, notices=("it has a new mtime; update takes that in",))

    def _check(self, name: bytes, stripe: Stripe) -> list[bytes]:
        hopeless = not self._inputs.could_hold(stripe)
        return [name] if hopeless or not check_stripe(stripe, self._inputs, None, self._work).intact else []


class FolderParts(Parts):
    """Only the files that are to blame are read again for a verdict, so damage costs no pass over all."""

    def __init__(self, protected: Protected, work: Work, verify: Callable[[], Report]) -> None:
        super().__init__(protected.name, verify)
        self._findings = findings = Findings(Folder(protected, work), work)
        sidecar = findings.folder.sidecar
        names = sidecar.pieces.names
        files = [
            one for one in sidecar.pieces.files if any(findings.is_named(name.path) for name in names(one))
        ]

        def blame(_: bytes, entry: Entry) -> list[bytes]:
            return [FILE + name.path for name in names(entry)]

        self.parts = _data_parts(sidecar, files, findings.stream.source, work, blame)
        if not protected.member:
            self.parts.update(_parity_parts(sidecar, work))

    def report(self, wrong: Collection[bytes]) -> tuple[Report, Collection[bytes]]:
        findings, sidecar = self._findings, self._findings.folder.sidecar
        for index, stripe in sidecar.stripes.items():
            if _parity_name(index) in wrong:
                findings.damage.unsound[index] = spoiled_parity(sidecar, stripe, Work(1))
        if len(sidecar.stripes) < sidecar.manifest.weave.stripes:
            lost = set(range(sidecar.manifest.weave.stripes)) - sidecar.stripes.keys()
            findings.damage.unsound.update(dict.fromkeys(lost, 1))
        blamed = [entry for entry in sidecar.manifest.entries if FILE + entry.path in wrong]
        named = [entry for entry in blamed if findings.is_named(entry.path)]
        findings.compare_files([*named, *findings.cut_apart()])
        findings.judge()
        findings.recover()
        report = replace(folder_report(findings, list(statuses_of(findings))), intact_files=0)
        mended = {entry.path for entry in named} - findings.match.questioned.keys()
        return report, {FILE + entry.path for entry in blamed if entry.path not in mended}


def _parity_name(index: int) -> bytes:
    return b"parity %d" % index


def _parity_parts(sidecar: Sidecar, work: Work) -> dict[bytes, Part]:
    def check(stripe: Stripe) -> list[bytes]:
        return [_parity_name(stripe.index)] if spoiled_parity(sidecar, stripe, work) else []

    return {
        _parity_name(index): Part(stripe.layout.stored_size, partial(check, stripe))
        for index, stripe in sidecar.stripes.items()
    }


def _data_parts(
    sidecar: Sidecar,
    files: Sequence[Entry],
    source: Source,
    work: Work,
    blame: Callable[[bytes, Entry], list[bytes]],
) -> dict[bytes, Part]:
    """The pieces that start in one step of the stream. That is a power of two, so that growth keeps it."""
    step = min(1 << max((sidecar.manifest.weave.size // _PARTS).bit_length() - 1, 0), _LONGEST)
    groups: defaultdict[int, list[Piece]] = defaultdict(list)
    for entry in files:
        for piece in sidecar.pieces.of(entry):
            groups[piece.start // step].append(piece)

    def check(name: bytes, pieces: Sequence[Piece]) -> set[bytes]:
        wrong: set[bytes] = set()

        def prove(number: int, scratch: memoryview) -> None:
            piece, hasher = pieces[number], blake3()
            for start, end in chunks([piece[:2]], CHUNK):
                if source.read(start, scratch[: end - start]):
                    wrong.update(blame(name, piece.entry))
                    return
                hasher.update(scratch[: end - start])
            if hasher.digest() != piece.digest:
                wrong.update(blame(name, piece.entry))

        work.each(len(pieces), prove, CHUNK)
        return wrong

    names = {b"data %d+%d" % (number * step, step): pieces for number, pieces in groups.items()}
    return {
        name: Part(sum(one.end - one.start for one in pieces), partial(check, name, pieces))
        for name, pieces in names.items()
    }
