"""The framing of a .par2 file: a run of packets, any of which may be damaged."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from eccstream.kernel.md5 import md5
from eccstream.par2.finding import MAGIC
from eccstream.storage.source import Source

FAMILY = b"PAR 2.0\0"
MAIN, FILE, CHECKSUMS, RECOVERY, CREATOR, UNICODE_NAME = KINDS = tuple(
    FAMILY + kind.ljust(8, b"\0")
    for kind in (b"Main", b"FileDesc", b"IFSC", b"RecvSlic", b"Creator", b"UniFileN")
)
HEADER = 64
RECOVERY_HEADER = HEADER + 4
LONGEST_BODY = 4 << 20
"""Of a packet that is not parity. The longest within the other limits is a main packet of 1 MiB."""

_HEAD = HEADER + 16
_FAMILY_AT = 48
_MARK = re.compile(rb"PAR(?:2\0PKT| 2\.0\0)")
_FRAME = struct.Struct("<8sQ16s16x16s")
_BUFFER, _SHORT = 1 << 18, 1 << 10
_HASHING_IN_VAIN = 4
"""False lengths could have a file hashed over and over. It is hashed in vain only so many times."""


def number(data: bytes) -> int:
    return int.from_bytes(data, "little")


def distance(a: bytes, b: bytes) -> int:
    """In bits."""
    return (number(a) ^ number(b)).bit_count()


class Description(NamedTuple):
    name: bytes
    size: int
    digest: bytes
    head_digest: bytes


def description(body: bytes) -> Description | None:
    """What the body of a file packet says. None if it is too short to hold a name."""
    if len(body) <= 56:
        return None
    return Description(body[56:].rstrip(b"\0"), number(body[48:56]), body[16:32], body[32:48])


def alike(a: bytes, b: bytes) -> bool:
    """Whether one id or MD5 is a damaged copy of the other. By chance, that is so once in 2^61."""
    return a == b or distance(a, b) <= 16


class Packet(NamedTuple):
    offset: int
    head: bytes
    """The header, and the start of the body."""
    sound: bool
    """Whether it is, to the last bit, as it was written."""
    raw: bytes = b""
    """All of a sound packet that is not parity."""
    room: int = 0
    """Up to the next header. It stands in for a length that is damaged."""

    @property
    def length(self) -> int:
        return number(self.head[8:16])

    @property
    def digest(self) -> bytes:
        return self.head[16:32]

    @property
    def set_id(self) -> bytes:
        return self.head[32:48]

    @property
    def kind(self) -> bytes:
        """Of a damaged packet, the nearest. Any two kinds differ in well over twice as many bits."""
        kind = self.head[48:64]
        if self.sound or kind in KINDS:
            return kind
        return next((known for known in KINDS if distance(known[8:], kind[8:]) <= 5), kind)

    @property
    def file_id(self) -> bytes:
        return self.head[64:80]

    @property
    def exponent(self) -> int:
        return number(self.head[64:68])


def header(length: int, digest: bytes, set_id: bytes, kind: bytes) -> bytes:
    return MAGIC + length.to_bytes(8, "little") + digest + set_id + kind


def build(set_id: bytes, kind: bytes, body: bytes) -> bytes:
    return header(HEADER + len(body), md5(set_id + kind + body).digest(), set_id, kind) + body


def digest_of(source: Source, start: int, end: int, lead: bytes = b"") -> bytes:
    """The MD5 of `lead` and of these bytes."""
    hasher, buffer = md5(lead), memoryview(bytearray(min(end - start, _BUFFER)))
    for at in range(start, end, _BUFFER):
        source.read(at, buffer[: end - at])
        hasher.update(buffer[: end - at])
    return hasher.digest()


class _Reader:
    def __init__(self, source: Source) -> None:
        self._source, self.size = source, source.size()
        self._start, self._data = 0, b""

    def get(self, offset: int, length: int) -> bytes:
        if not self._start <= offset <= self._start + len(self._data) - length:
            wanted = max(length, min(self.size - offset + _HEAD, _BUFFER // 8))
            self._start, self._data = offset, self._source.peek(offset, wanted)
        return self._data[offset - self._start : offset - self._start + length]

    def short_packets(self, offset: int) -> Iterator[Packet]:
        """The quick way through a run of sound packets that are not parity, as far as the buffer has them."""
        data, start = self._data, self._start
        at, end = offset - start, min(len(data), self.size - start)
        while 0 <= at <= end - HEADER:
            magic, length, digest, kind = _FRAME.unpack_from(data, at)
            if (
                magic != MAGIC
                or kind == RECOVERY
                or length % 4
                or not HEADER <= length <= min(end - at, _SHORT)
            ):
                return
            raw = data[at : at + length]
            if md5(raw[32:]).digest() != digest:
                return
            yield Packet(start + at, raw[:_HEAD], True, raw, length)
            at += length

    def next_header(self, offset: int) -> int:
        """A header is known by its magic, or else by the start of its kind."""
        if self._data.startswith(MAGIC, offset - self._start) and offset >= self._start:
            return offset
        at = offset
        while at + len(MAGIC) <= self.size:
            self.get(at, len(MAGIC))
            if mark := _MARK.search(self._data, at - self._start):
                at = self._start + mark.end()
                if (start := self._start + mark.start() - _FAMILY_AT * (mark[0] == FAMILY)) >= offset:
                    return start
            else:
                at = self._start + len(self._data) - len(MAGIC) + 1
        return self.size


def scan(source: Source, hash_parity: bool = True) -> Iterator[Packet]:
    """Every packet, in order. Without `hash_parity`, recovery packets are taken on trust."""
    reader = _Reader(source)
    at, allowance = reader.next_header(0), _HASHING_IN_VAIN * reader.size
    while at + HEADER <= reader.size:
        head, raw, sound = reader.get(at, _HEAD), b"", False
        length, is_parity = number(head[8:16]), head[48:64] == RECOVERY
        if head.startswith(MAGIC) and HEADER <= length <= min(reader.size - at, allowance) and not length % 4:
            if is_parity and not hash_parity:
                sound = True
            elif length <= (_BUFFER if is_parity else HEADER + LONGEST_BODY):
                raw = reader.get(at, length)
                sound = md5(raw[32:]).digest() == head[16:32]
            else:
                sound = digest_of(source, at + 32, at + length) == head[16:32]
            allowance -= 0 if sound else length
        following = reader.next_header(at + (length if sound else HEADER))
        yield Packet(at, head, sound, raw if sound and not is_parity else b"", following - at)
        for packet in reader.short_packets(following):
            yield packet
            following += packet.room
        at = reader.next_header(following)
