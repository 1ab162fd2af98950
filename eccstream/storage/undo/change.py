"""One repair or update: every write to a user's file, each after what it replaces has been saved."""

from __future__ import annotations

import contextlib
import errno
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from typing import Self

from blake3 import blake3

from eccstream.errors import StorageError
from eccstream.storage import system
from eccstream.storage.atomic import NewFile, exists_error, link_if_possible, take_place
from eccstream.storage.inplace import InPlace, written_to_error
from eccstream.storage.notices import refusable
from eccstream.storage.owners import Access, as_restored, hand_over, writable
from eccstream.storage.source import FileSource
from eccstream.storage.undo.difference import replacement_differences
from eccstream.storage.undo.identity import digest_of, fingerprint_of, identity, open_file, reduced
from eccstream.storage.undo.log import Action, LogWriter, Step, latest_log, read_log
from eccstream.storage.undo.record import Lookalike, Record, Stamp
from eccstream.storage.undo.rollback import settle
from eccstream.storage.undo.stamps import lasting, mark, old_journal, stamp_of
from eccstream.text import decoded, printable

_WORTH_A_WATCH = 8 << 20
"""A smaller file is read again in less time than a watch takes."""


class Change:
    """A context manager. Without a record, as for an output, it only writes.

    A full disk or a read-only folder must not stop a repair. It then goes on unrecorded, with a notice.
    """

    def __init__(self, record: Record | None, verb: str, reserve: int = 0) -> None:
        """`reserve` is the room that the record must leave for the files that are to be made."""
        self._record, self._verb, self._reserve = record, verb, reserve
        self._writer: LogWriter | None = None
        self._begun = False
        self._lacking = False
        self.is_recorded = False
        """Afterwards."""
        self._essential = False
        """Whether the work must stop, rather than go on unrecorded."""
        self._patches: dict[tuple[int, int], tuple[int, Step]] = {}
        """By device and inode, since a file may be patched more than once."""
        self._unfinished = 0
        """Steps that have been recorded, and have not been seen through."""
        self.notices: list[str] = []
        self.lookalikes: Iterable[Lookalike] = ()
        """To be remembered until the next change. They are noted before the first write."""

    def _begin(self, record: Record) -> None:
        """A repair carries on the record of a killed one, so that both are undone together."""
        last = latest_log(record)
        killed = last and last.steps and last.verb == self._verb == "repair" and not last.flags
        resumed = read_log(record, record.done) if killed else None
        self._writer = LogWriter(record, resumed)
        if not resumed:
            self._writer.note("verb", self._verb)
            for stamp in lasting(record, last.stamps if last else ()):
                self._writer.note("stamp", stamp)
        for lookalike in self.lookalikes:
            self._writer.note("lookalike", lookalike)

    def _log(self, write: Callable[[LogWriter], object]) -> bool:
        """False if that could not be recorded."""
        start = self._writer.end if self._writer else None
        try:
            if self._record and not self._begun:
                self._begun = True
                self._begin(self._record)
                start = self._writer.end if self._writer else None
            if self._writer:
                write(self._writer)
                return True
        except OSError as error:
            self._do_without(error, start)
        return False

    def _do_without(self, error: OSError, sound_end: int | None) -> None:
        """Notes are small, and may still fit. They keep a killed write from passing for an edit."""
        assert self._record
        if self._essential:
            name = printable(self._record.stored)
            raise StorageError(
                f"{name}: not changed, for want of an undo record: {error.strerror}"
            ) from error
        if not self._lacking:
            self._lacking = True
            self.notices.append(
                f"warning: this {self._verb} cannot be undone: "
                f"no record of it could be written: {error.strerror}"
            )
        try:
            if not (self._writer and sound_end):
                raise error
            self._writer.cut(sound_end)
            self._writer.note("flag", "lacking")
        except OSError:
            self._close()
            self._record.remove()

    def _add(self, step: Step, number: int | None = None) -> int:
        """Steps are numbered by where the record stood when they began."""
        numbers = [number or 0]

        def write(writer: LogWriter) -> None:
            numbers[0] = number or writer.end
            writer.note("step", [numbers[0], asdict(step)])

        self._log(write)
        return numbers[0]

    def _save(self, number: int, file: FileSource, differences: Iterable[bytes]) -> None:
        def write(writer: LogWriter) -> None:
            assert self._record
            writer.keep_private(Access.of(file.stat, file.name))
            room = shutil.disk_usage(os.path.dirname(self._record.pending)).free - self._reserve
            for difference in differences:
                room -= len(difference)
                if self._reserve and room < 0:
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
                writer.save(number, difference)

        if not self._lacking:
            self._log(write)

    def _step(self, action: Action, path: str, about: os.stat_result | None = None) -> Step:
        step = Step(action, *(self._record.name(path) if self._record else (0, "")))
        if about:
            return replace(
                step, inode=about.st_ino, size=about.st_size, mtime_ns=about.st_mtime_ns, mode=about.st_mode
            )
        return step

    @contextlib.contextmanager
    def patching(
        self,
        file: FileSource,
        content: int | None = None,
        *,
        is_data: bool = True,
        whole: bool = False,
        digest: bytes | None = None,
    ) -> Iterator[InPlace]:
        """Write into a file where it lies. The block must end with the sink's `commit`.

        A file that `is_data` may be edited by its user, so its fingerprint is noted: `content`, if the
        caller has it, and else at the cost of a pass. If `whole`, a kill or a failure rolls the patch back;
        parity is then never written without its record. `digest` is for `prove`, which is spared if
        nothing else can have written to the file.
        """
        key, self._essential = (file.stat.st_dev, file.stat.st_ino), whole and not is_data
        file.check_unchanged()
        if key not in self._patches:
            step = replace(self._step(Action.PATCH, file.name, file.stat), size=file.size(), whole=whole)
            if is_data and self._record and not file.is_device:
                step = replace(
                    step, before=str(reduced(fingerprint_of(file) if content is None else content))
                )
            self._patches[key] = 0, step

        def save(differences: Iterable[bytes]) -> None:
            number, step = self._patches[key]
            if not number:
                self._patches[key] = number, step = self._add(step), step
            self._log(lambda writer: writer.note("open", number))
            self._save(number, file, differences)
            self._log(LogWriter.sync)

        self._unfinished += 1
        digest = None if file.is_device else digest
        watched = bool(digest) and file.size() > _WORTH_A_WATCH
        with InPlace(file, save, cut_back=not is_data, watched=watched) as sink:
            yield sink
        self._unfinished -= 1
        number, step = self._patches[key]
        if sink.has_written and not file.is_device:
            if os.fstat(file.fd).st_mtime_ns != sink.mtime_ns and not sink.mtime_is_set:
                self._own_up(
                    stamp_of(replace(step, mtime_ns=sink.mtime_ns), file, sure=True), file.name, is_data
                )
            with contextlib.suppress(OSError):
                os.unlink(old_journal(file.name))
        if number:
            self._log(lambda writer: writer.note("closed", number))
        self._essential = False
        if digest and not sink.was_alone:
            self.prove(file.name, digest)

    def prove(self, path: str, digest: bytes) -> None:
        """Read all of a file that has been patched. If it is not the original, leave it in doubt.

        Another program may have written to it meanwhile. We have put the old mtime back over that, under
        which it would pass for decay.
        """
        with open_file(path) as file:
            found, before = digest_of(file), file.stat
        if found is None:
            raise StorageError(f"{printable(path)}: does not read back as it was written; use -o")
        if found != digest:
            with contextlib.suppress(OSError):
                os.utime(path)
                if record := self._record:
                    now = os.stat(path).st_mtime_ns
                    stamp = Stamp(*record.name(path), before.st_ino, now, before.st_mtime_ns, False)
                    self._log(lambda writer: writer.note("stamp", stamp))
                    self._log(LogWriter.sync)
            raise written_to_error(path)

    def _own_up(self, stamp: Stamp, path: str, is_data: bool) -> None:
        """Only its owner may set a file's mtime, and the new one must not pass for an edit."""
        if is_data:
            noted = self._log(lambda writer: writer.note("stamp", stamp)) | mark(path, stamp)
            risk = "" if noted else ", or later damage to it will pass for an edit"
            self.notices.append(
                f"warning: {printable(path)} could not be given its old mtime back; run update{risk}"
            )

    def replace(
        self,
        new: NewFile,
        old: FileSource,
        *,
        mtime_ns: int | None,
        access: Access | None = None,
        links: Sequence[str] = (),
    ) -> None:
        """Give `new`, from `replacement_for`, the place of `old`, and of its other names in `links`."""
        if self._log(lambda _: None) and self._writer and self._record:
            number, hasher = self._writer.end, blake3()
            if access:
                self._log(lambda writer: writer.keep_private(access))
            self._save(number, old, replacement_differences(old, new, hasher))
            step = replace(
                self._step(Action.REPLACE, old.name, old.stat),
                before=hasher.hexdigest(),
                after=(digest_of(new) or b"").hex(),
                links=[self._record.name(link)[1] for link in links],
            )
            self._add(step, number)
            self._log(LogWriter.sync)
        self._unfinished += 1
        take_place(new, old, access or old.stat.st_mode, mtime_ns, links)
        self._unfinished -= 1
        self._mind_the_mtime(new, mtime_ns)

    def _mind_the_mtime(self, new: NewFile, mtime_ns: int | None) -> None:
        if self._record and new.mtime_is_refused and mtime_ns is not None and new.name != self._record.stored:
            now = os.stat(new.path)
            stamp = Stamp(*self._record.name(new.name), now.st_ino, now.st_mtime_ns, mtime_ns, True)
            self._own_up(stamp, new.name, is_data=True)

    def create(
        self, new: NewFile, access: Access | int | None, mtime_ns: int | None, digest: bytes | None = None
    ) -> None:
        """Commit a file that was missing. Without its `digest`, that costs a pass."""
        if self._record:
            self._add(
                replace(self._step(Action.CREATE, new.name), after=(digest or digest_of(new) or b"").hex())
            )
        if isinstance(access, int):
            access = Access(access)
        with system.naming(new.name, "write"):
            new.commit(access and as_restored(new.path, access), mtime_ns)
        self._mind_the_mtime(new, mtime_ns)

    def make_folder(self, path: str, mode: int = 0o777) -> None:
        self._add(replace(self._step(Action.CREATE, path), after="folder"))
        with system.naming(path, "create"), writable(os.path.dirname(path) or "."):
            os.mkdir(path, mode)
            hand_over(path)
            system.sync_folder(os.path.dirname(path) or ".")

    def make_link(self, path: str, target: bytes, mtime_ns: int) -> None:
        self._add(replace(self._step(Action.CREATE, path), after=f"link {decoded(target)}"))
        with system.naming(path, "create"), writable(os.path.dirname(path)):
            system.make_link(target, path)
            hand_over(path)
            if os.utime in os.supports_follow_symlinks:
                with refusable(path, "set its mtime"):
                    os.utime(path, ns=(mtime_ns, mtime_ns), follow_symlinks=False)
            system.sync_folder(os.path.dirname(path))

    def make_hard_link(self, path: str, target: str, digest: bytes) -> bool:
        """False if the file system will not have it."""
        self._add(replace(self._step(Action.CREATE, path), after=digest.hex()))
        return link_if_possible(target, path)

    def rename(self, old: str, new: str, identified: bool = False) -> None:
        """Within one root, to a name that is free. Where names are reused, it has to be `identified`."""
        if os.path.lexists(new):
            raise exists_error(new)
        before, after = self._step(Action.RENAME, old).path, identity(old) if identified else ""
        self._add(replace(self._step(Action.RENAME, new), before=before, after=after))
        self._log(LogWriter.sync)
        with system.naming(old, "rename"):
            os.rename(old, new)
            system.sync_folder(os.path.dirname(new) or ".")

    def _close(self) -> None:
        if self._writer:
            self._writer.close()
            self._writer = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if not error and self._begun:
            self._log(lambda writer: writer.note("flag", "complete"))
            self._log(LogWriter.sync)
        self.is_recorded = self._writer is not None
        self._close()
        if self.is_recorded and self._record:
            with contextlib.suppress(StorageError, OSError):  # Else the next run will settle it.
                if error or self._unfinished:
                    settle(self._record)
                else:
                    self._record.finish()
