"""Damaging a file on purpose, to rehearse its repair."""

from __future__ import annotations

import contextlib
import os
import secrets
import stat
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import BinaryIO, cast

import numpy as np

from eccstream.errors import StorageError, UsageError
from eccstream.format.mapfile import write_map
from eccstream.lab.chance import check_whole
from eccstream.lab.channels import Channel, Noise
from eccstream.lab.line import STEP, Line
from eccstream.storage import system
from eccstream.storage.atomic import NewFile, take_place
from eccstream.storage.opening import Path, Target, is_path, name_of, open_source
from eccstream.storage.output import Output, open_output
from eccstream.storage.ranges import Range, merge
from eccstream.storage.source import FileSource, Source
from eccstream.text import printable


@dataclass(frozen=True)
class Harm:
    """What one channel did: `count` bits, bytes, sectors or runs, in `bytes` bytes.

    `ranges` holds the first 1,000 (start, end) of a channel that has no rate. Those of a truncation,
    deletion or insertion start at an offset of the original; the others, of the damaged file.
    """

    kind: str
    count: int
    bytes: int
    ranges: tuple[Range, ...]


@dataclass(frozen=True)
class DamageReport:
    """The same channels and `seed` do the same to the same file again."""

    path: str
    output: str
    map: str | None
    seed: int
    size: int
    damaged_size: int
    damage: tuple[Harm, ...]


def damage(
    source: Target,
    channels: Iterable[Channel],
    output: Target | None = None,
    *,
    in_place: bool = False,
    seed: int | None = None,
    map: Path | None = None,
    force: bool = False,
    progress: Callable[[int, int | None], None] | None = None,
) -> DamageReport:
    """Send a file or binary file object through channels, to `output` or, with `in_place`, over itself.

    The mode and mtime are kept. `map` names a GNU ddrescue map to write, of the bursts, lost sectors
    and erased bytes. No other file is replaced without `force`, and each appears whole or not at all.
    """
    channels = _checked(channels)
    if in_place == (output is not None):
        raise UsageError("give either -o for a damaged copy, or --in-place to damage the original")
    seed = secrets.randbelow(10**9) if seed is None else seed
    check_whole("the seed", seed, 0)
    name = name_of(source)
    output_name = name if output is None else name_of(output)
    if in_place and not (is_path(source) and (os.path.isfile(name) or not os.path.exists(name))):
        raise UsageError(f"{printable(name)}: only a regular file can be damaged in place")
    if map is not None and os.path.realpath(name_of(map)) == os.path.realpath(output_name):
        raise UsageError(f"{printable(output_name)}: the map needs a name of its own")
    for target in (output, map):
        if target is not None and _same_file(source, target):
            raise UsageError(f"{printable(name_of(target))}: the output may not be one of the inputs")

    with contextlib.ExitStack() as stack:
        if is_path(source) and os.path.isfile(name):
            stack.enter_context(system.locked(name, exclusive=in_place))
        reader = stack.enter_context(open_source(source))
        writer = (
            NewFile(os.path.realpath(name), True, name, mending=False, insist=False)
            if output is None
            else open_output(output, force)
        )
        stack.push(writer)
        chart = None if map is None else open_output(map, force)
        if chart:
            stack.push(chart)
        # A pipe has to be spooled to learn its size, which channels with a rate can do without.
        size = None if reader.streaming and all(isinstance(c, Noise) for c in channels) else reader.size()
        erased: list[Range] = []
        line = Line(channels, seed, size or 0, erased if chart else None)
        read, written = _copy(reader, line, writer, lambda done: progress(done, size) if progress else None)
        reader.check_unchanged()
        if chart:
            chart.write_at(0, write_map(merge(erased), written).encode())
        if in_place and isinstance(writer, NewFile) and isinstance(reader, FileSource):
            take_place(writer, reader, reader.stat.st_mode, reader.stat.st_mtime_ns)
        elif isinstance(reader, FileSource) and not reader.is_device:
            # A copy belongs to whoever makes it, so it must not keep a set-user-ID bit.
            writer.commit(reader.stat.st_mode & 0o777, reader.stat.st_mtime_ns)
        else:
            writer.commit()
        if chart:
            chart.commit()
    harms = tuple(Harm(t.kind, t.count, t.bytes, tuple(t.ranges)) for t in line.tallies)
    return DamageReport(name, output_name, None if map is None else name_of(map), seed, read, written, harms)


def _checked(channels: Iterable[Channel]) -> list[Channel]:
    listed = list(channels) if isinstance(channels, Iterable) else channels
    if not isinstance(listed, list) or not all(isinstance(channel, Channel) for channel in listed):
        raise UsageError(f"channels must be a list such as [BinarySymmetric(1e-4)], not {channels!r}")
    if not listed:
        raise UsageError("no damage was asked for; give for instance --bit-rate 1e-4 or --burst 5%")
    return listed


def _same_file(*targets: Target) -> bool:
    """Whether two paths or file objects, such as a redirected stdin, lead to one file on a disk."""
    try:
        one, other = (os.stat(t if is_path(t) else cast(BinaryIO, t).fileno()) for t in targets)
    except (OSError, AttributeError, ValueError):
        return False
    return os.path.samestat(one, other) and (stat.S_ISREG(one.st_mode) or stat.S_ISBLK(one.st_mode))


def _copy(reader: Source, line: Line, writer: Output, advance: Callable[[int], None]) -> tuple[int, int]:
    """Return how many bytes were read, and how many written."""
    buffer = np.empty(STEP, np.uint8)
    read = written = 0
    while True:
        data = buffer[: reader.extent(read + STEP) - read]
        if gaps := reader.read(read, data.data):
            reader.check_unchanged()
            raise StorageError(f"{printable(reader.name)}: cannot read at offset {gaps[0][0]:,}")
        for piece in line.send(data):
            writer.write_at(written, piece.data)
            written += len(piece)
        read += len(data)
        reader.release(read)
        advance(read)
        if len(data) < STEP:
            return read, written
