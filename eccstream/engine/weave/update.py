"""Putting a changed sidecar of format 2 in the place of the old one."""

from __future__ import annotations

import os
from collections.abc import Callable

from eccstream.engine.pieces.sidecar import Sidecar
from eccstream.engine.pieces.survival import Written
from eccstream.engine.weave.plan import Plan
from eccstream.engine.weave.writer import WovenWriter
from eccstream.engine.work import Work
from eccstream.storage.atomic import replacement_for
from eccstream.storage.owners import Access
from eccstream.storage.readers import is_public
from eccstream.storage.source import FileSource, Source
from eccstream.storage.undo.change import Change


def _is_as_private(stored: FileSource, access: Access) -> bool:
    """Whether the sidecar is open to nobody whom `access` would bar."""
    now = Access.of(stored.stat, stored.name)
    same_group = not now.mode & 0o70 or (now.group, now.acl) == (access.group, access.acl)
    return not now.mode & 0o77 & ~access.mode and (same_group or is_public(access))


def update_woven(
    old: Sidecar,
    plan: Plan,
    source: Source,
    access: Access,
    change: Change,
    work: Work,
    check: Callable[[], None] = lambda: None,
) -> Written:
    """A kill, a full disk or DecayError leaves the old sidecar. So does a `check` that raises."""
    stored = old.catalog.source
    assert isinstance(stored, FileSource)
    writer = WovenWriter(
        old.scheme(), plan, old.stripe.woven, source, old, work, _is_as_private(stored, access)
    )
    if writer.in_place:
        with change.patching(stored, is_data=False, whole=True) as sink:
            writer.patch(sink)
            check()
            sink.commit(os.fstat(stored.fd).st_mtime_ns)
    else:
        with replacement_for(stored) as new:
            writer.write(new)
            check()
            change.replace(new, stored, mtime_ns=None, access=access)
    return writer.written
