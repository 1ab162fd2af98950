"""Writing a damaged volume again, once all the data is proved.

Its packets keep their order, so a volume whose headers are all still known comes back bit for bit.
"""

from __future__ import annotations

import zlib
from bisect import bisect_left
from collections.abc import Mapping

import numpy as np

from eccstream.engine.work import Work
from eccstream.kernel.md5 import md5
from eccstream.kernel.wide import WORD
from eccstream.par2 import finding, packets
from eccstream.par2.catalog import EXPONENTS, Member
from eccstream.par2.packets import CHECKSUMS, HEADER, RECOVERY, RECOVERY_HEADER
from eccstream.par2.slices import PIECE, Slices
from eccstream.par2.solve import FILLING_MEMORY, FILLING_THREADS, add_parity, at_most, window_width
from eccstream.par2.volumes import Volume
from eccstream.par2.voting import Labels
from eccstream.storage.atomic import NewFile
from eccstream.storage.ranges import chunks

Item = bytes | int
"""A packet that is not parity, or the exponent of one that is."""


class Remaker:
    def __init__(self, slices: Slices, work: Work) -> None:
        self._slices, self._catalog, self._work = slices, slices.catalog, work
        self._known = dict(self._catalog.packets)
        for member in self._catalog.members:
            if not member.exact and member.slices:
                self._known[CHECKSUMS, member.file_id] = self._checksums(member)
        self._by_digest = {
            raw[16:32]: raw for raw in (*self._known.values(), *self._catalog.volumes.sound.values())
        }
        self._digests, self._ids = (
            Labels(self._by_digest),
            Labels(file_id for _, file_id in self._known if file_id),
        )

    def _checksums(self, member: Member) -> bytes:
        size, entries = self._slices.size, [member.file_id]
        buffer = memoryview(bytearray(min(size, PIECE)))
        for index in member.slices:
            hasher, crc = md5(), 0
            for start, end in chunks([(0, size)], PIECE):
                self._slices.read(index, start, buffer[: end - start])
                hasher.update(buffer[: end - start])
                crc = zlib.crc32(buffer[: end - start], crc)
            entries.append(hasher.digest() + crc.to_bytes(4, "little"))
        return packets.build(self._catalog.set_id, CHECKSUMS, b"".join(entries))

    def _plan(self, volume: Volume) -> list[Item]:
        exponents = {packet.offset: exponent for packet, exponent in self._catalog.exponents_in(volume)}
        items, explained = list[Item](), 0
        for packet in packets.scan(volume.source, hash_parity=False):
            item: Item | None = exponents.get(packet.offset)
            if item is None and packet.kind != RECOVERY:
                item = self._by_digest.get(self._digests.find(packet.digest) or b"")
                item = item or self._known.get((packet.kind, self._ids.find(packet.file_id) or b""))
            if item is not None and explained < 2 * volume.source.size():
                items.append(item)
                explained += self._length(item)
        if explained == volume.source.size():
            return items
        present = set(items)
        return [
            *self._with_lost_parity(volume, items),
            *(raw for raw in self._known.values() if raw not in present),
        ]

    def _with_lost_parity(self, volume: Volume, items: list[Item]) -> list[Item]:
        """Its name says which exponents it had; or else they are those between the ones that are left."""
        places = {item: place for place, item in enumerate(items) if isinstance(item, int)}
        left, named = sorted(places), finding.exponents_named(volume.source.name)
        span = named or range(min(left, default=0), max(left, default=0))
        lost = [one for one in span[:EXPONENTS] if one < EXPONENTS and one not in self._catalog.rows]
        room = volume.damaged_bytes + sum(self._slices.lengths) * bool(named)
        keyed: list[tuple[float, Item]] = list(enumerate(items))
        for exponent in lost[: room // self._slices.size + bool(places)]:
            after = bisect_left(left, exponent)
            keyed.append((places[left[after]] - 0.5 if after < len(left) else len(items), exponent))
        return [item for _, item in sorted(keyed, key=lambda one: one[0])]

    def _length(self, item: Item) -> int:
        return RECOVERY_HEADER + self._slices.size if isinstance(item, int) else len(item)

    def write(self, volume: Volume, new: NewFile) -> None:
        catalog, size, at = self._catalog, self._slices.size, 0
        parity, computed = list[tuple[int, int]](), dict[int, int]()
        for item in self._plan(volume):
            if isinstance(item, bytes):
                new.write_at(at, item)
            else:
                parity.append((at + RECOVERY_HEADER, item))
                if (row := catalog.rows.get(item)) and row.exact and row.source is volume.source:
                    for start, end in chunks([(0, size)], PIECE):
                        new.write_at(
                            at + RECOVERY_HEADER + start, row.source.peek(row.offset + start, end - start)
                        )
                else:
                    computed[at + RECOVERY_HEADER] = item
            at += self._length(item)
        new.extend(at)
        with at_most(FILLING_THREADS, self._work):
            self._compute(computed, new)
        for start, exponent in parity:
            tail = exponent.to_bytes(RECOVERY_HEADER - HEADER, "little")
            digest = packets.digest_of(new, start, start + size, catalog.set_id + RECOVERY + tail)
            head = packets.header(RECOVERY_HEADER + size, digest, catalog.set_id, RECOVERY)
            new.write_at(start - RECOVERY_HEADER, head + tail)

    def _compute(self, wanted: Mapping[int, int], new: NewFile) -> None:
        """Write the recovery slice of each exponent at its offset."""
        slices, exponents = self._slices, np.array(list(wanted.values()), np.intp)
        width, count = window_width(slices, len(wanted), FILLING_MEMORY, self._work)

        def job(window: int, _: memoryview) -> None:
            start, end = window * width, min((window + 1) * width, slices.size)
            rows = np.zeros((len(wanted), (end - start) // 2), WORD)
            add_parity(rows, slices, exponents, start, end, None, self._work)
            for offset, row in zip(wanted, rows, strict=True):
                new.write_at(offset + start, row.view(np.uint8).data)

        self._work.each(count if wanted else 0, job)
