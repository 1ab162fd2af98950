"""Repairing a file, its sidecar or a container where it lies. All is proved before anything is written."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Collection, Iterator
from dataclasses import replace

from eccstream.engine.check import check
from eccstream.engine.examine import examine
from eccstream.engine.outcome import Effort, Outcome
from eccstream.engine.reports import Report, Status
from eccstream.engine.restore import write_data, write_stored
from eccstream.engine.scrub import Scrub
from eccstream.engine.session import Session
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


def repair_in_place(session: Session, work: Work, force: bool) -> Report:
    for source in (session.data or session.catalog.source, session.catalog.source):
        if not isinstance(source, FileSource):
            raise UsageError(
                f"{printable(source.name)}: only a path can be repaired in place; give an output"
            )
    shares: list[int] = []

    def observe(outcome: Outcome) -> None:
        crcs = outcome.found.crcs[: 4 * outcome.stripe.layout.data_cells]
        shares.append(fingerprint(crcs, outcome.stripe.offset // CELL))

    scrub, report = check(session, work, force, observe)
    # Half a revert would be neither the edit nor the original.
    if report.status in (Status.INTACT, Status.CHANGED) or (force and session.retimed and not scrub.proved):
        return report
    repair = _Repair(scrub, work.quiet())
    if session.form == "sidecar":
        repair.mend_data(None if scrub.data_resized else sum(shares))
    repair.mend_stored()
    status = Status.REPAIRED if scrub.proved else Status.UNRECOVERABLE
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
    def __init__(self, scrub: Scrub, work: Work) -> None:
        self._scrub, self._session, self._tally, self._work = scrub, scrub.session, scrub.tally, work
        self.notices: list[str] = []

    def _again(self, indices: Collection[int]) -> Iterator[Outcome]:
        """Mend some stripes once more. Keeping the corrections of all would take unbounded room."""
        holders, latest = self._session.holders(), self._tally.latest
        for stripe in holders.stripes():
            if latest and latest.stripe == stripe and stripe.index in indices:
                yield latest
            elif stripe.index in indices:
                outcome = examine(stripe, holders, None, self._work, Effort.PROVE)
                if not outcome.proved:
                    raise changed_error(self._session.name)
                yield outcome

    def _all_again(self) -> Iterator[Outcome]:
        scrub = Scrub(self._session, self._work, Effort.PROVE, self._tally.latest)
        yield from scrub
        if not scrub.proved:
            raise changed_error(self._session.name)

    def mend_data(self, content: int | None) -> None:
        """`content` is the fingerprint of the file as it is, for the journal."""
        session, scrub, data = self._session, self._scrub, self._session.data
        protected = session.catalog.first.subject.mtime_ns
        mtime = protected if protected != NO_MTIME and (data is None or session.retimed) else None
        if scrub.data_resized or self._tally.data_moved:
            if scrub.proved:
                with replacing(data, mtime) if data else self._creating(mtime) as new:
                    for outcome in self._all_again():
                        write_data(outcome, new, whole=True)
                self._note_links(data)
                return
            # Bytes that lie in one stripe's place may be all that is left of another.
            if self._tally.data_moved:
                return
        if isinstance(data, FileSource) and self._tally.data_stripes:
            with InPlace(data, True, content) as sink:
                for outcome in self._again(self._tally.data_stripes):
                    if outcome.stripe.end <= data.size() and not outcome.data_moved:
                        write_data(outcome, sink, whole=False)
                sink.commit(mtime if scrub.proved else None)
            self._note_partial()

    @contextlib.contextmanager
    def _creating(self, mtime: int | None) -> Iterator[NewFile]:
        with NewFile(self._session.name) as new:
            yield new
            new.commit(private_mode(self._session.catalog.source), mtime)

    def mend_stored(self) -> None:
        scrub, stored = self._scrub, self._session.catalog.source
        assert isinstance(stored, FileSource)
        # A device is as large as it is: what follows a container on it is none of our business.
        roomy = stored.is_device and not scrub.headerless and stored.size() >= (scrub.stored_size or 0)
        if self._tally.stored_moved or (scrub.stored_resized and not roomy):
            if scrub.proved:
                with replacing(stored) as new:
                    if scrub.headerless:
                        self._protect_again(new)
                    else:
                        for outcome in self._all_again():
                            write_stored(outcome, new, True, self._work)
                self._note_links(stored)
                return
            if self._tally.stored_moved:
                return
        if self._tally.stored_stripes:
            with InPlace(stored, journal=False) as sink:
                for outcome in self._again(self._tally.stored_stripes):
                    if outcome.stripe.stored_end <= stored.size() and not outcome.stored_moved:
                        write_stored(outcome, sink, False, self._work)
                sink.commit()
            self._note_partial()

    def _protect_again(self, new: NewFile) -> None:
        """Whole stripes of the sidecar are lost, and the file has been proved: encode those anew."""
        from eccstream.engine.holders import StoredHolder
        from eccstream.engine.protect import write_sidecar
        from eccstream.engine.scheme import Scheme

        catalog, first = self._session.catalog, self._session.catalog.first
        scheme = Scheme(first.layout.code, first.span, first.redundancy)
        known = [(stripe.offset, stripe.end) for stripe in self._session.holders().stripes()]
        filled = [scheme.bounds(end, start) for start, end in outside(known, 0, first.subject.size)]
        bounds = sorted({bound for some in (*known, *filled) for bound in some})
        with open_source(self._session.name) as data:
            writer, digest = write_sidecar(
                data, new, scheme, bounds, self._work, StoredHolder(catalog, Role.FILE)
            )
        if digest != first.subject.digest:
            raise changed_error(self._session.name)
        writer.seal(first.set_id, first.subject)

    def _note_links(self, old: Source | None) -> None:
        if isinstance(old, FileSource) and old.stat.st_nlink > 1:
            self.notices.append(
                f"{printable(old.name)} had to be replaced; its other hard links are not mended"
            )

    def _note_partial(self) -> None:
        notice = "the stripes that could be proved have been mended"
        if not self._scrub.proved and notice not in self.notices:
            self.notices.append(notice)
