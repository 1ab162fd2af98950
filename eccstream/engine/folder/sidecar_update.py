"""Writing what an update has decided on into the sidecar, in the format that it has."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from eccstream.engine.folder.access import sidecar_access
from eccstream.engine.folder.changes import Changes, hard_links
from eccstream.engine.folder.findings import Findings
from eccstream.engine.folder.held import UNKEPT, HeldContent
from eccstream.engine.folder.intake import Intake, RefusalError
from eccstream.engine.folder.placement import PlainPlan
from eccstream.engine.folder.plain import OldSidecar, write_folder_sidecar
from eccstream.engine.folder.protect import lay_out, stream_of
from eccstream.engine.pieces.survival import Written
from eccstream.engine.recover.codec_check import refuse_changed_codec
from eccstream.engine.stripe.scheme import Scheme
from eccstream.engine.weave.digests import DecayError
from eccstream.engine.weave.plan import is_wasteful, replan
from eccstream.engine.weave.update import update_woven
from eccstream.engine.work import Work
from eccstream.format.manifest import Manifest
from eccstream.storage.atomic import NewFile, replacement_for
from eccstream.storage.folder import FolderSource
from eccstream.storage.source import FileSource
from eccstream.storage.undo.change import Change


class SidecarUpdate:
    """Raises DecayError if a file that has to be read again is not what it was. Nothing is then changed."""

    def __init__(self, findings: Findings, intake: Intake, change: Change, work: Work) -> None:
        self._findings, self._change, self._work = findings, change, work
        self._old, self._root, self._listing = (
            findings.folder.sidecar,
            findings.folder.root,
            intake.listing,
        )
        self._excludes_more = intake.excludes != tuple(self._old.manifest.excludes)
        if self._excludes_more:
            self._old = replace(self._old, manifest=replace(self._old.manifest, excludes=intake.excludes))
        self._changes, self._may_move = Changes(findings, intake), not intake.left
        stored = self._old.catalog.source
        assert isinstance(stored, FileSource)
        self._stored = stored

    def carry_out(self, afresh: Scheme | None) -> Written | None:
        """None if there is nothing to write."""
        if afresh:
            return self._lay_out(afresh, None)
        same = self._changes.entries == list(self._old.manifest.entries) and not self._excludes_more
        if same and not self._findings.sidecar_damaged:
            return None
        return self._woven() if self._old.manifest.woven else self._plain()

    def _replace(self, write: Callable[[NewFile], Written]) -> Written:
        with replacement_for(self._stored) as new:
            result = write(new)
            access = sidecar_access(self._root, self._listing, self._stored)
            self._change.replace(new, self._stored, mtime_ns=None, access=access)
        return result

    def _lay_out(self, scheme: Scheme, woven: bool | None) -> Written:
        def write(new: NewFile) -> Written:
            result = lay_out(
                self._root, self._listing, scheme, self._old.manifest.excludes, new, self._work, woven
            )
            if any(
                result.manifest.entry(one.path).digest != one.digest for one in self._changes.kept.values()
            ):
                raise DecayError
            return result

        return self._replace(write)

    def _source(self, outline: Manifest) -> FolderSource:
        refuse_changed_codec(self._findings.stream.inputs())
        content = HeldContent(self._findings, self._work.quiet())
        held = {path: (content, entry.offset) for path, entry in self._changes.absent.items()}
        return stream_of(self._root, outline, self._listing, held)

    def _plain(self) -> Written:
        old, scheme = self._old, self._old.scheme()
        plan = PlainPlan(self._changes, old.manifest, scheme)
        if self._may_move and is_wasteful(scheme, plan.outline):
            return self._lay_out(scheme, False)
        if not plan.protects_absent(scheme):
            raise RefusalError(UNKEPT)
        stripes = map(old.pieces.in_stripe, range(old.manifest.weave.stripes))
        pieces = [[piece for piece in some if piece.entry.path in self._changes.kept] for some in stripes]
        before = OldSidecar(old.inputs().stored, old.stripes, pieces, plan.touched)
        source = self._source(plan.outline)
        return self._replace(
            lambda new: write_folder_sidecar(new, source, scheme, plan.outline, before, self._work)
        )

    def _woven(self) -> Written:
        changes, scheme = self._changes, self._old.scheme()
        on_disk = (entry for entry in changes.entries if entry.path not in changes.absent)
        plan = replan(self._old, changes.entries, changes.former, hard_links(on_disk, self._listing))
        if self._may_move and is_wasteful(scheme, plan.outline):
            return self._lay_out(scheme, True)
        plan = plan._replace(unsound=set(self._findings.damage.unsound))
        access = sidecar_access(self._root, self._listing, self._stored)
        return update_woven(self._old, plan, self._source(plan.outline), access, self._change, self._work)
