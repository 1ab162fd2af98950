"""Repairing a file, its sidecar or a container where it lies. All is proved before anything is written."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator
from dataclasses import replace

from eccstream.engine.file.opening import Protected
from eccstream.engine.file.verdict import Clock
from eccstream.engine.file.verify import verify_file
from eccstream.engine.file.walk import Walk
from eccstream.engine.recover.check import check_and_recover
from eccstream.engine.recover.output import write_data, write_stored
from eccstream.engine.recover.result import Goal, StripeResult
from eccstream.engine.reports import Report, Status
from eccstream.engine.work import Work
from eccstream.errors import StorageError, UsageError
from eccstream.format.header import NO_MTIME, Role
from eccstream.format.layout import CELL
from eccstream.storage.atomic import NewFile, replacement_for
from eccstream.storage.opening import open_source
from eccstream.storage.output import private_access
from eccstream.storage.ranges import outside
from eccstream.storage.source import FileSource, Source, changed_error
from eccstream.storage.undo.change import Change
from eccstream.storage.undo.identity import fingerprint
from eccstream.storage.undo.stamps import Stamps
from eccstream.text import printable


def require_paths(protected: Protected) -> None:
    for source in (protected.data or protected.catalog.source, protected.catalog.source):
        if not isinstance(source, FileSource):
            raise UsageError(
                f"{printable(source.name)}: only a path can be repaired in place; give an output"
            )


def links_notice(replaced: FileSource) -> Iterator[str]:
    if replaced.stat.st_nlink > 1:
        yield f"warning: {printable(replaced.name)} had to be replaced; its other hard links are not mended"


def repair_file(protected: Protected, work: Work, force: bool) -> Report:
    require_paths(protected)
    shares: list[int] = []

    def observe(result: StripeResult) -> None:
        crcs = result.found.crcs[: 4 * result.stripe.layout.data_cells]
        shares.append(fingerprint(crcs, result.stripe.offset // CELL))

    walk, report, clock = verify_file(protected, work, force, observe)
    reverting = force and clock != Clock.SAME and not walk.data_intact
    # Half a revert would be neither the edit nor the original.
    if report.status not in (Status.REPAIRABLE, Status.UNRECOVERABLE) or (reverting and not walk.proved):
        return report
    with Change(protected.record, "repair") as change:
        repair = _Repair(walk, change, work.quiet())
        if protected.form == "sidecar":
            recorded = protected.catalog.first.subject.mtime_ns
            retime = (
                recorded != NO_MTIME
                and walk.proved
                and (protected.data is None or clock != Clock.SAME or is_stamped(protected))
            )
            content = None if walk.data_resized or walk.tally.data_moved else sum(shares)
            repair.repair_data(content, recorded if retime else None, reverting)
        with repair.reading_afresh():
            repair.repair_stored()
    status = Status.REPAIRED if walk.proved else Status.UNRECOVERABLE
    return replace(report, status=status, notices=(*report.notices, *repair.notices, *change.notices))


def is_stamped(protected: Protected) -> bool:
    data = protected.data
    return isinstance(data, FileSource) and bool(
        Stamps(protected.record).of(data.name, data.stat.st_ino, data.stat.st_mtime_ns)
    )


@contextlib.contextmanager
def replacing(old: Source, change: Change, mtime_ns: int | None = None) -> Iterator[NewFile]:
    """A file that takes the place, owner, mode and mtime of `old`, if the block ends well."""
    assert isinstance(old, FileSource)
    try:
        with replacement_for(old) as new:
            yield new
            change.replace(new, old, mtime_ns=old.stat.st_mtime_ns if mtime_ns is None else mtime_ns)
    except StorageError as error:
        if not isinstance(error.__cause__, OSError):
            raise
        raise StorageError(f"{error}; use -o to write a repaired copy elsewhere") from error


class _Repair:
    """Cells are written in place, unless bytes have shifted: those may be the only copy of another place."""

    def __init__(self, walk: Walk, change: Change, work: Work) -> None:
        self._walk, self._protected, self._tally = walk, walk.protected, walk.tally
        self._change, self._work = change, work
        self._latest, self._is_replaced = walk.tally.latest, False
        self.notices: list[str] = []

    @contextlib.contextmanager
    def reading_afresh(self) -> Iterator[None]:
        """On Windows and on shares, a file that has been replaced is gone even for those who hold it."""
        with contextlib.ExitStack() as stack:
            if self._is_replaced:
                data = stack.enter_context(open_source(self._protected.name))
                self._protected, self._latest = self._protected._replace(data=data), None
            yield

    def _again(self, indices: Collection[int]) -> Iterator[StripeResult]:
        """Recover some stripes once more. Keeping the corrections of all would take unbounded room."""
        inputs, latest = self._protected.inputs(), self._latest
        for stripe in inputs.stripes():
            if latest and latest.stripe == stripe and stripe.index in indices:
                yield latest
            elif stripe.index in indices:
                result = check_and_recover(stripe, inputs, None, self._work, Goal.RECOVER)
                if not result.proved:
                    raise changed_error(self._protected.name)
                yield result

    def _all_again(self) -> Iterator[StripeResult]:
        walk = Walk(self._protected, self._work, Goal.RECOVER, self._latest)
        yield from walk
        if not walk.proved:
            raise changed_error(self._protected.name)

    def _write_all_data(self, new: NewFile) -> None:
        for result in self._all_again():
            write_data(result, new, True, self._work)

    def repair_data(self, content: int | None, mtime_ns: int | None, reverting: bool) -> None:
        """`content` is the fingerprint of the file as it is. It keeps its mtime unless one is given."""
        walk, data = self._walk, self._protected.data
        if not isinstance(data, FileSource):
            if walk.proved:
                with NewFile(self._protected.name) as new:
                    self._write_all_data(new)
                    access = private_access(self._protected.catalog.source)
                    self._change.create(new, access, mtime_ns, self._protected.catalog.first.subject.digest)
        elif self._tally.data_moved or (walk.data_resized and data.is_device and walk.proved):
            if walk.proved:
                with replacing(data, self._change, mtime_ns) as new:
                    self._write_all_data(new)
                self._is_replaced = True
                self.notices += links_notice(data)
        elif self._tally.data_stripes or (walk.data_resized and walk.proved):
            digest = self._protected.catalog.first.subject.digest if walk.proved else None
            with self._change.patching(data, content, whole=reverting, digest=digest) as sink:
                for result in self._again(self._tally.data_stripes):
                    if (walk.proved or result.stripe.end <= data.size()) and not result.data_moved:
                        write_data(result, sink, False, self._work)
                        sink.rest()
                if walk.proved and walk.size is not None:
                    sink.resize(walk.size)
                sink.commit(mtime_ns)
            self._note_partial()

    def repair_stored(self) -> None:
        walk, stored = self._walk, self._protected.catalog.source
        assert isinstance(stored, FileSource)
        # A device is as large as it is: what follows a container on it is none of our business.
        too_small = stored.is_device and stored.size() < (walk.stored_size or 0)
        if walk.proved and (self._tally.stored_moved or walk.headerless or too_small):
            with replacing(stored, self._change) as new:
                if walk.headerless:
                    self._protect_again(new)
                else:
                    for result in self._all_again():
                        write_stored(result, new, True, self._work)
            self.notices += links_notice(stored)
        elif not self._tally.stored_moved and (
            self._tally.stored_stripes or (walk.stored_resized and walk.proved)
        ):
            with self._change.patching(stored, is_data=False) as sink:
                for result in self._again(self._tally.stored_stripes):
                    if (walk.proved or result.stripe.stored_end <= stored.size()) and not result.stored_moved:
                        write_stored(result, sink, False, self._work)
                if walk.proved and walk.stored_size is not None:
                    sink.resize(walk.stored_size)
                sink.commit()
            self._note_partial()

    def _protect_again(self, new: NewFile) -> None:
        """Whole stripes of the sidecar are lost, and the file has been proved: encode those anew."""
        from eccstream.engine.file.protect import write_sidecar
        from eccstream.engine.locate.inputs import StoredFile
        from eccstream.engine.recover.codec_check import refuse_changed_codec
        from eccstream.engine.stripe.scheme import Scheme

        catalog, first = self._protected.catalog, self._protected.catalog.first
        refuse_changed_codec(self._protected.inputs())
        scheme = Scheme(first.layout.code, first.span, first.redundancy)
        known = [(stripe.offset, stripe.end) for stripe in self._protected.inputs().stripes()]
        filled = [scheme.bounds(end, start) for start, end in outside(known, 0, first.subject.size)]
        bounds = sorted({bound for some in (*known, *filled) for bound in some})
        with open_source(self._protected.name) as data:
            writer, digest = write_sidecar(
                data, new, scheme, bounds, self._work, StoredFile(catalog, Role.FILE)
            )
        if digest != first.subject.digest:
            raise changed_error(self._protected.name)
        writer.seal(first.set_id, first.subject)

    def _note_partial(self) -> None:
        notice = "the stripes that could be proved have been mended"
        if not self._walk.proved and notice not in self.notices:
            self.notices.append(notice)
