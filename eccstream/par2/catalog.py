"""What the packets of a set say: its files, their checksums, and where its parity lies."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from eccstream.errors import FormatError
from eccstream.kernel.md5 import md5
from eccstream.par2 import packets
from eccstream.par2.packets import CHECKSUMS, FILE, HEADER, MAIN, RECOVERY_HEADER, alike, number
from eccstream.par2.volumes import Volume, Volumes, beyond_limit
from eccstream.par2.voting import Copy, Election, Labels
from eccstream.storage.source import Source
from eccstream.text import printable, size_text

MOST_SLICES = 32768
MOST_FILES = 65536
LONGEST_SLICE = 64 << 30
LONGEST_NAME = 4096
EXPONENTS = 65535
HEAD = 16384
"""A file's first so many bytes have an MD5 of their own."""
ENTRY = 20
"""The MD5 and the CRC-32 of a slice."""


@dataclass(eq=False, slots=True)
class Member:
    file_id: bytes
    raw_name: bytes
    unicode_name: str | None
    size: int
    digest: bytes
    head_digest: bytes
    slices: range
    checksums: bytes
    """An entry for each slice, or nothing."""
    exact: bool
    """Whether `checksums` are as they were written. If not, only `digest` can prove the file."""


class Row(NamedTuple):
    """A recovery slice."""

    source: Source
    offset: int
    exact: bool


class Catalog:
    def __init__(self, volumes: Volumes) -> None:
        self.volumes, self.name, self.set_id = volumes, volumes.name, volumes.set_id
        self.packets: dict[tuple[bytes, bytes], bytes] = {}
        """The proved packets that are not parity: by kind, and by file id for those that have one."""
        for raw in sorted(volumes.sound.values()):
            kind = raw[48:HEADER]
            of_file = kind in (FILE, CHECKSUMS, packets.UNICODE_NAME)
            self.packets.setdefault((kind, raw[HEADER : HEADER + 16] * of_file), raw)
        self._every = (*volumes.all, *volumes.borrowed)
        self._election = Election(self.set_id)
        self._copies = defaultdict[tuple[bytes, bytes], list[Copy]](list)
        for volume in self._every:
            for packet in volume.damaged:
                self._copies[packet.kind, b""].append((volume.source, packet))
        self.creator = self._body(packets.CREATOR)[:200].rstrip(b"\0").decode("utf-8", "replace")

        main = self._body(MAIN) or self._deduce_main()
        self.slice_size, covered = number(main[:8]), number(main[8:12])
        self._check_main(len(main), covered)
        ids = [main[at : at + 16] for at in range(12, len(main), 16)]
        self._sort_copies(ids)
        self.members: list[Member] = []
        self.undescribed = 0
        """The files of which every description is lost."""
        self.slice_count = self.covered = 0
        """All slices, and the first so many of them, which parity covers."""
        usable = True
        for place, file_id in enumerate(ids):
            described = self._add_member(file_id)
            if place < covered:
                self.covered, usable = self.slice_count, usable and described
        self.rows = self._rows() if usable else {}
        """By exponent. After a file of unknown length the slices have no numbers, and parity is of no use."""

    def _body(self, kind: bytes, file_id: bytes = b"") -> bytes:
        """Of a proved packet, or nothing."""
        if (kind, file_id) not in self.packets and (copies := self._copies.get((kind, file_id))):
            raw, proved = self._election.vote(kind, copies)
            if proved:
                self.packets[kind, file_id] = raw
        return self.packets.get((kind, file_id), b"")[HEADER:]

    def _deduce_main(self) -> bytes:
        """The id of a set is the MD5 of its main packet, so a guess at that can be proved."""
        ids = sorted((file_id for kind, file_id in self.packets if kind == FILE), key=number)
        lengths = Counter(packet.length for volume in self._every for packet in volume.parity)
        for length, _ in lengths.most_common(1):
            size = max(length - RECOVERY_HEADER, 0)
            body = size.to_bytes(8, "little") + len(ids).to_bytes(4, "little") + b"".join(ids)
            if md5(body).digest() == self.set_id:
                self.packets[MAIN, b""] = packets.build(self.set_id, MAIN, body)
                return body
        made = f" ({printable(self.creator)})" if self.creator else ""
        raise FormatError(
            f"{printable(self.name)}: no volume has a usable main packet of this PAR2 set{made}; "
            "put any other volume of it in the same folder"
        )

    def _check_main(self, length: int, covered: int) -> None:
        files = (length - 12) // 16
        if length % 16 != 12 or covered > files or not self.slice_size or self.slice_size % 4:
            raise FormatError(f"{printable(self.name)}: the main packet of this PAR2 set is malformed")
        if files > MOST_FILES:
            raise beyond_limit(self.name, f"it has over {MOST_FILES:,} files")
        if self.slice_size > LONGEST_SLICE:
            raise beyond_limit(self.name, f"its slices are of over {size_text(LONGEST_SLICE)}")

    def _sort_copies(self, ids: list[bytes]) -> None:
        if len(set(ids)) < len(ids):
            raise FormatError(f"{printable(self.name)}: this PAR2 set lists one file twice")
        labels = Labels(ids if self._copies else ())
        for kind in (FILE, CHECKSUMS, packets.UNICODE_NAME):
            for copy in self._copies.pop((kind, b""), []):
                if file_id := labels.find(copy[1].file_id):
                    self._copies[kind, file_id].append(copy)

    def _add_member(self, file_id: bytes) -> bool:
        if not (described := packets.description(self._body(FILE, file_id))):
            self.undescribed += 1
            return False
        name, size, digest, head_digest = described
        wide_name = self._body(packets.UNICODE_NAME, file_id)[16:]
        if max(len(name), len(wide_name) // 2) > LONGEST_NAME:
            raise beyond_limit(self.name, f"it has a name of over {LONGEST_NAME:,} bytes")
        first, count = self.slice_count, -(-size // self.slice_size)
        self.slice_count += count
        if self.slice_count > MOST_SLICES:
            raise beyond_limit(self.name, f"it has over {MOST_SLICES:,} slices")
        unicode_name = wide_name.decode("utf-16-le", "replace").rstrip("\0") or None
        slices, checksums = range(first, first + count), self._checksums(file_id, count)
        self.members.append(
            Member(file_id, name, unicode_name, size, digest, head_digest, slices, *checksums)
        )
        return True

    def _checksums(self, file_id: bytes, count: int) -> tuple[bytes, bool]:
        key, length = (CHECKSUMS, file_id), HEADER + 16 + ENTRY * count
        raw, proved = self.packets.get(key, b""), True
        if len(raw) != length:
            raw, proved = self._election.vote(CHECKSUMS, self._copies.get(key, []), length)
            if proved:
                self.packets[key] = raw
        return raw[HEADER + 16 :], proved

    def exponents_in(self, volume: Volume) -> Iterator[tuple[packets.Packet, int]]:
        """A volume counts up. So a damaged exponent that fits neither neighbour is taken from them."""
        stated = [packet.exponent for packet in volume.parity]
        for place, packet in enumerate(volume.parity):
            exponent = stated[place]
            if not packet.sound:
                near = (side for side in (place - 1, place + 1) if 0 <= side < len(stated))
                fitting = [stated[side] + place - side for side in near]
                fitting = [one for one in fitting if one >= 0 and (one ^ exponent).bit_count() <= 2]
                if exponent not in fitting:
                    exponent = next(
                        (one for one in fitting if one not in stated[max(place - 2, 0) : place + 3]), exponent
                    )
                    stated[place] = exponent
            fits = packet.length == RECOVERY_HEADER + self.slice_size or not packet.sound
            if fits and packet.offset + self.slice_size // 2 < volume.source.size():
                yield packet, exponent if packet.sound else exponent & 0xFFFF

    def _rows(self) -> dict[int, Row]:
        rows: dict[int, Row] = {}
        for volume in self._every:
            allowance = volume.source.size()
            for packet, exponent in self.exponents_in(volume):
                start, exact = packet.offset + RECOVERY_HEADER, packet.sound
                if (known := rows.get(exponent % EXPONENTS)) and known.exact:
                    continue
                lead = self.set_id + packets.RECOVERY + exponent.to_bytes(4, "little")
                framed = packet.head[:16] == packets.header(RECOVERY_HEADER + self.slice_size, b"", b"", b"")
                if not (exact or (framed and packet.head[32:RECOVERY_HEADER] == lead)) and allowance > 0:
                    allowance -= self.slice_size  # The damage may be all in its header.
                    digest = packets.digest_of(volume.source, start, start + self.slice_size, lead)
                    exact = alike(digest, packet.digest)
                if exact or not known:
                    rows[exponent % EXPONENTS] = Row(volume.source, start, exact)
        return dict(sorted(rows.items()))
