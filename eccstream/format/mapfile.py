"""GNU ddrescue map files: a status line, then one line of position, size and status for each block."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Iterable

from eccstream.errors import FormatError
from eccstream.storage import system
from eccstream.storage.ranges import ENDLESS, Range, merge, outside
from eccstream.text import printable, size_text

LARGEST = 64 << 20
_NUMBER = r"(0[xX][0-9a-fA-F]{1,32}|0[0-7]{0,32}|[1-9][0-9]{0,32})"
_BLOCK = re.compile(rf"{_NUMBER}\s+{_NUMBER}\s+([-+?*/])")
_STATUS = re.compile(rf"{_NUMBER}\s+[-+?*/FG](\s+[0-9]+)?")


def _number(text: str) -> int:
    """ddrescue reads numbers as C does: a leading 0 means octal."""
    return int(text, 16 if text[:2].lower() == "0x" else 8 if text[0] == "0" else 10)


def _decode(raw: bytes) -> str:
    """All that matters is ASCII, so only an editor's wide encoding needs to be known."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32", "replace")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    return raw.decode("utf-8-sig", "replace")


def parse_map(raw: bytes) -> list[Range]:
    """All that the map does not mark as rescued, including all that it does not mention."""
    rescued: list[Range] = []
    end, started = None, False
    for number, match in enumerate(re.finditer(r"([^\r\n]*)(?:\r\n?|\n|\Z)", _decode(raw)), 1):
        line = match[1].partition("#")[0].strip("\x1a").strip()
        if not line:
            continue
        if block := _BLOCK.fullmatch(line):
            start = _number(block[1])
            if end is not None and start < end:
                raise FormatError(f"line {number}: this block starts before the end of the one above")
            end = start + _number(block[2])
            if end > ENDLESS:
                raise FormatError(f"line {number}: this block ends beyond any disk")
            if block[3] == "+":
                rescued.append((start, end))
        elif started or not _STATUS.fullmatch(line):
            raise FormatError(f"line {number}: expected position, size and status, found {line[:40]!r}")
        started = True
    if end is None:
        raise FormatError("it lists no blocks")
    return outside(merge(rescued), 0, ENDLESS)


def read_map(path: str | bytes | os.PathLike[str] | os.PathLike[bytes]) -> list[Range]:
    name = os.fsdecode(path)
    with system.naming(name, "read"), open(path, "rb") as file:
        raw = file.read(LARGEST + 1)
    try:
        if len(raw) > LARGEST:
            raise FormatError(f"it is larger than {size_text(LARGEST)}")
        return parse_map(raw)
    except FormatError as error:
        raise FormatError(f"{printable(name)}: not a ddrescue map: {error}") from None


def write_map(erased: Iterable[Range], size: int) -> str:
    """A finished map of `size` bytes, in which the `erased` ranges are bad sectors."""
    good = outside(merge(erased), 0, size)
    blocks = sorted([(*one, "+") for one in good] + [(*one, "-") for one in outside(good, 0, size)])
    lines = ["# Mapfile. Created by eccstream", "# current_pos  current_status  current_pass"]
    lines += ["0x00000000     +               1", "#      pos        size  status"]
    lines += [
        f"0x{start:08X}  0x{end - start:08X}  {status}" for start, end, status in blocks or [(0, 0, "+")]
    ]
    return "\n".join(lines) + "\n"
