"""Repairing a file, its sidecar or a container where it lies. All is proved before anything is written."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Collection, Iterator
from dataclasses import replace

from eccstream.engine.file.opening import Protected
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
from eccstream.storage import system
from eccstream.storage.atomic import NewFile
from eccstream.storage.inplace import InPlace, fingerprint
from eccstream.storage.opening import open_source, private_mode
from eccstream.storage.ranges import outside
from eccstream.storage.source import FileSource, Source, changed_error
from eccstream.text import printable


def repair_file(protected: Protected, work: Work, force: bool) -> Report:
    for source in (protected.data or protected.catalog.source, protected.catalog.source):
        if not isinstance(source, FileSource):
            raise UsageError(
                f"{printable(source.name)}: only a path can be repaired in place; give an output"
            )
    shares: list[int] = []

    def observe(result: StripeResult) -> None:
        crcs = result.found.crcs[: 4 * result.stripe.layout.data_cells]
        shares.append(fingerprint(crcs, result.stripe.offset // CELL))

    walk, report = verify_file(protected, work, force, observe)
    # Half a revert would be neither the edit nor the original.
    if report.status in (Status.INTACT, Status.CHANGED) or (force and protected.retimed and not walk.proved):
        return report
    repair = _Repair(walk, work.quiet())
    if protected.form == "sidecar":
        repair.repair_data(None if walk.data_resized else sum(shares))
    repair.repair_stored()
    status = Status.REPAIRED if walk.proved else Status.UNRECOVERABLE
    return replace(report, status=status, notices=(*report.notices, *repair.notices))


@contextlib.contextmanager
def replacing(old: Source, mtime_ns: int | None = None) -> Iterator[NewFile]:
    """A file that takes the place, owner, mode and mtime of `old`, if the block ends well."""
    assert isinstance(old, FileSource)
    if old.is_device:
        raise StorageError(f"{printable(old.name)}: bytes cannot be moved within a device; use -o")
    try:
        with NewFile(os.path.realpath(old.name), force=True, name=old.name) as new:
            yield new
            old.check_unchanged()
            system.inherit(new.fd, old.name)
            new.commit(old.stat.st_mode, old.stat.st_mtime_ns if mtime_ns is None else mtime_ns)
    except StorageError as error:
        if not isinstance(error.__cause__, OSError):
            raise
        raise StorageError(f"{error}; use -o to write a repaired copy elsewhere") from error


class _Repair:
    def __init__(self, walk: Walk, work: Work) -> None:
        self._walk, self._protected, self._tally, self._work = walk, walk.protected, walk.tally, work
        self.notices: list[str] = []

    def _again(self, indices: Collection[int]) -> Iterator[StripeResult]:
        """Recover some stripes once more. Keeping the corrections of all would take unbounded room."""
        inputs, latest = self._protected.inputs(), self._tally.latest
        for stripe in inputs.stripes():
            if latest and latest.stripe == stripe and stripe.index in indices:
                yield latest
            elif stripe.index in indices:
                result = check_and_recover(stripe, inputs, None, self._work, Goal.RECOVER)
                if not result.proved:
                    raise changed_error(self._protected.name)
                yield result

    def _all_again(self) -> Iterator[StripeResult]:
        walk = Walk(self._protected, self._work, Goal.RECOVER, self._tally.latest)
        yield from walk
        if not walk.proved:
            raise changed_error(self._protected.name)

    def repair_data(self, content: int | None) -> None:
        """`content` is the fingerprint of the file as it is, for the journal."""
        protected, walk, data = self._protected, self._walk, self._protected.data
        recorded = protected.catalog.first.subject.mtime_ns
        mtime = recorded if recorded != NO_MTIME and (data is None or protected.retimed) else None
        if walk.data_resized or self._tally.data_moved:
            if walk.proved:
                with replacing(data, mtime) if data else self._creating(mtime) as new:
                    for result in self._all_again():
                        write_data(result, new, whole=True)
                self._note_links(data)
                return
            # Bytes that lie in one stripe's place may be all that is left of another.
            if self._tally.data_moved:
                return
        if isinstance(data, FileSource) and self._tally.data_stripes:
            with InPlace(data, True, content) as sink:
                for result in self._again(self._tally.data_stripes):
                    if result.stripe.end <= data.size() and not result.data_moved:
                        write_data(result, sink, whole=False)
                sink.commit(mtime if walk.proved else None)
            self._note_partial()

    @contextlib.contextmanager
    def _creating(self, mtime: int | None) -> Iterator[NewFile]:
        with NewFile(self._protected.name) as new:
            yield new
            new.commit(private_mode(self._protected.catalog.source), mtime)

    def repair_stored(self) -> None:
        walk, stored = self._walk, self._protected.catalog.source
        assert isinstance(stored, FileSource)
        # A device is as large as it is: what follows a container on it is none of our business.
        roomy = stored.is_device and not walk.headerless and stored.size() >= (walk.stored_size or 0)
        if self._tally.stored_moved or (walk.stored_resized and not roomy):
            if walk.proved:
                with replacing(stored) as new:
                    if walk.headerless:
                        self._protect_again(new)
                    else:
                        for result in self._all_again():
                            write_stored(result, new, True, self._work)
                self._note_links(stored)
                return
            if self._tally.stored_moved:
                return
        if self._tally.stored_stripes:
            with InPlace(stored, journal=False) as sink:
                for result in self._again(self._tally.stored_stripes):
                    if result.stripe.stored_end <= stored.size() and not result.stored_moved:
                        write_stored(result, sink, False, self._work)
                sink.commit()
            self._note_partial()

    def _protect_again(self, new: NewFile) -> None:
        """Whole stripes of the sidecar are lost, and the file has been proved: encode those anew."""
        from eccstream.engine.file.protect import write_sidecar
        from eccstream.engine.locate.inputs import StoredFile
        from eccstream.engine.stripe.scheme import Scheme

        catalog, first = self._protected.catalog, self._protected.catalog.first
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

    def _note_links(self, old: Source | None) -> None:
        if isinstance(old, FileSource) and old.stat.st_nlink > 1:
            self.notices.append(
                f"{printable(old.name)} had to be replaced; its other hard links are not mended"
            )

    def _note_partial(self) -> None:
        notice = "the stripes that could be proved have been mended"
        if not self._walk.proved and notice not in self.notices:
            self.notices.append(notice)
