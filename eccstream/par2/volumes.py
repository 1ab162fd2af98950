"""Which files hold packets of a set, and what each holds."""

from __future__ import annotations

import os
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice

from eccstream.engine.work import Work
from eccstream.errors import FormatError
from eccstream.par2 import finding, packets
from eccstream.par2.files import File, Files
from eccstream.par2.packets import Packet, alike
from eccstream.par2.voting import MOST_VOTERS, majority
from eccstream.storage.source import Source
from eccstream.text import printable, size_text

MOST_PACKETS = 140_000
"""Different ones. 32,768 files with their checksums, and every exponent, make 131,071."""
MOST_METADATA = 32 << 20
_MOST_DAMAGED = 100_000
"""Further damaged packets are passed over."""
_GLANCE = 64 << 10
"""So much of a .par2 file of another name is searched for the id of the set."""


def beyond_limit(name: str, what: str) -> FormatError:
    return FormatError(f"{printable(name)}: this PAR2 set is refused: {what}")


@dataclass
class Volume:
    source: Source
    parity: list[Packet] = field(default_factory=list)
    """In order, sound or not."""
    damaged: list[Packet] = field(default_factory=list)
    """Those that are not parity."""
    sound_bytes: int = 0
    shared: bool = False
    """Whether it holds packets of another set too."""

    @property
    def damaged_bytes(self) -> int:
        """Only of a file that is plainly a volume of this set. Packets may also lie in any other file."""
        own = finding.is_named_so(self.source.name) or 2 * self.sound_bytes > self.source.size()
        return self.source.size() - self.sound_bytes if own and not self.shared else 0


class Volumes:
    """The volumes of the set that `named` belongs to, from its folder and from `others`."""

    def __init__(self, named: File, others: Sequence[Source], files: Files) -> None:
        self.name = named.name
        stem = finding.stem_of(os.path.basename(named.name))
        kin, strangers = [named], list[File]()
        seen = {named.identity}
        for path in finding.neighbours(named.name):
            is_kin = finding.is_named_so(path) and finding.stem_of(os.path.basename(path)) == stem
            if (file := files.at(path, in_passing=not is_kin)) and file.identity not in seen:
                seen.add(file.identity)
                (kin if is_kin else strangers).append(file)
        self.set_id = self._identify(kin)
        misnamed = (files.at(file.name) for file in strangers if self._holds_any(file))
        self.all = [Volume(file) for file in (*kin, *misnamed) if file]
        self.borrowed = [Volume(source) for source in others if self._holds_any(source)]
        """Copies, which are only read."""
        self.sound: dict[bytes, bytes] = {}
        """One of each packet that is not parity, by its MD5."""
        self._parity_seen: set[bytes] = set()
        self._metadata = self._spare = 0
        self._lock = threading.Lock()

    def _identify(self, kin: Sequence[File]) -> bytes:
        for file in kin:
            seen = list(islice(packets.scan(file, hash_parity=False), MOST_VOTERS))
            if sound := [packet.set_id for packet in seen if packet.raw]:
                return sound[0]
        ids = [packet.set_id for file in kin for packet in islice(packets.scan(file, False), MOST_VOTERS)]
        if not ids:
            why = "cannot open: Permission denied" if kin[0].denied else "holds no PAR2 packet"
            raise FormatError(f"{printable(self.name)}: {why}, and no other volume of its name is of use")
        return majority(ids[: MOST_VOTERS**2])

    def _holds_any(self, source: Source) -> bool:
        start = source.peek(0, _GLANCE if finding.is_named_so(source.name) else packets.HEADER)
        if isinstance(source, File):
            source.close()
        return alike(start[32:48], self.set_id) or self.set_id + packets.FAMILY in start

    def read(self, work: Work, hash_parity: bool) -> None:
        volumes = sorted((*self.all, *self.borrowed), key=lambda volume: -volume.source.size())
        work.each(len(volumes), lambda number, _: self._read(volumes[number], work, hash_parity))

    def _read(self, volume: Volume, work: Work, hash_parity: bool) -> None:
        """A set may repeat its packets millions of times, so a copy of one that is known costs little."""
        reported = 0
        for packet in packets.scan(volume.source, hash_parity):
            offset, head, sound, _, _ = packet
            ours = alike(head[32:48], self.set_id)
            if sound:
                volume.sound_bytes += packet.length
                volume.shared |= not ours
            if ours and not (sound and head[16:32] in self.sound):
                with self._lock:
                    self._keep(volume, packet)
            if offset - reported > 1 << 20:
                work.advance(offset - reported)
                reported = offset

    def _keep(self, volume: Volume, packet: Packet) -> None:
        if packet.raw:
            self.sound[packet.digest] = packet.raw
            self._metadata += len(packet.raw)
        elif packet.sound and packet.kind != packets.RECOVERY:
            if packet.kind in packets.KINDS:
                raise beyond_limit(self.name, f"it has a packet of over {size_text(packets.LONGEST_BODY)}")
        elif packet.sound and packet.digest not in self._parity_seen:
            self._parity_seen.add(packet.digest)
            volume.parity.append(packet)
        elif self._spare < _MOST_DAMAGED:
            self._spare += 1
            (volume.parity if packet.kind == packets.RECOVERY else volume.damaged).append(packet)
        if len(self.sound) + len(self._parity_seen) > MOST_PACKETS:
            raise beyond_limit(self.name, f"it has over {MOST_PACKETS:,} different packets")
        if self._metadata > MOST_METADATA:
            raise beyond_limit(self.name, f"it has over {size_text(MOST_METADATA)} of names and checksums")
