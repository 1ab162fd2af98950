"""The files that other sets in the same folder protect. Repairing one must not cost another its data."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from functools import cached_property
from itertools import islice

from eccstream.errors import Error
from eccstream.kernel.md5 import md5
from eccstream.par2 import finding, packets
from eccstream.par2.catalog import HEAD, MOST_FILES, Member
from eccstream.par2.files import File
from eccstream.par2.session import Session
from eccstream.text import decoded

_MOST_PACKETS = 2 * MOST_FILES + 2
"""One round of a set's descriptions. After that they only repeat."""


class OtherSets:
    """Nothing is read until it is asked."""

    def __init__(self, session: Session) -> None:
        self._session = session

    def _descriptions(self) -> Iterator[packets.Description]:
        session = self._session
        paths = filter(finding.is_named_so, finding.neighbours(session.named.volume))
        for path in {finding.stem_of(one): one for one in sorted(paths, reverse=True)}.values():
            if (file := session.files.at(path)) and file.identity not in session.identities:
                with contextlib.suppress(Error), contextlib.closing(file):
                    for packet in islice(packets.scan(file, hash_parity=False), _MOST_PACKETS):
                        body = packet.raw[packets.HEADER :] if packet.raw else b""
                        if packet.kind == packets.FILE and (described := packets.description(body)):
                            yield described

    @cached_property
    def _names(self) -> dict[tuple[int, bytes], set[str]]:
        """By size, and the MD5 of the first bytes."""
        found: dict[tuple[int, bytes], set[str]] = {}
        for one in self._descriptions():
            found.setdefault((one.size, one.head_digest), set()).add(decoded(one.name).replace("\\", "/"))
        return found

    def need_the_name(self, path: str) -> bool:
        """From the base."""
        return any(path.replace(os.sep, "/") in names for names in self._names.values())

    def need_the_content(self, file: File, member: Member) -> bool:
        """Whether what lies in this member's place is a file of another set instead."""
        if not (file.size() and self._names):
            return False
        marks = file.size(), md5(file.peek(0, HEAD)).digest()
        return marks != (member.size, member.head_digest) and marks in self._names
