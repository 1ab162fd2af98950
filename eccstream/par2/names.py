"""From a name in a set to a path below the base folder. Writers differ on encodings and on separators."""

from __future__ import annotations

import contextlib
import os
import re
import unicodedata
from collections.abc import Iterator

from eccstream.errors import FormatError
from eccstream.par2.catalog import Catalog, Member
from eccstream.storage.names import reach
from eccstream.text import printable

_UNSAFE = re.compile(r"[\0-\x1f]|^/|(?<=^[A-Za-z]):(?=/)|(?:^|(?<=/))\.(?=\.(?:/|$)|eccstream-)")
"""Controls, a root, a drive, a step upward, and the names of our own working files."""


def _spellings(member: Member, creator: str) -> Iterator[str]:
    if member.unicode_name:
        yield member.unicode_name
    try:
        yield member.raw_name.decode("utf-8")
    except UnicodeDecodeError:
        # par2cmdline on Unix stores whatever bytes a name has. The others use the code page of Windows.
        unix = os.name != "nt" and "par2cmdline" in creator and b"\\" not in member.raw_name
        for encoding in ("utf-8",) * unix + ("cp1252", "utf-8", "cp437", "cp1251", "cp1250", "cp932", "gbk"):
            with contextlib.suppress(UnicodeDecodeError):
                lenient = encoding == "utf-8" and os.name != "nt"
                yield member.raw_name.decode(encoding, "surrogateescape" if lenient else "strict")


def _confined(name: str) -> str:
    """What could lead out of the base folder is percent-escaped, as par2cmdline does it."""
    name = _UNSAFE.sub(lambda match: f"%{ord(match[0]):02X}", name)
    name = re.sub(r"(^|/)%2E\.(?=/|$)", r"\1%2E%2E", name)
    return "/".join(part for part in name.split("/") if part not in ("", ".")) or "%00"


def _readings(member: Member, creator: str) -> Iterator[str]:
    """The paths that a name may stand for, the likeliest first."""
    for spelling in _spellings(member, creator):
        for form in dict.fromkeys(
            (spelling, unicodedata.normalize("NFC", spelling), unicodedata.normalize("NFD", spelling))
        ):
            yield _confined(form.replace("\\", "/"))
            if "\\" in form and os.name != "nt":
                yield _confined(form)


def is_folder(member: Member) -> bool:
    """MultiPar lists empty folders."""
    return not member.size and member.raw_name.endswith((b"/", b"\\"))


def folders_of(path: str, itself: bool) -> list[str]:
    """Those on the way to a path, from the top."""
    parts = path.split("/")
    return ["/".join(parts[:count]) for count in range(1, len(parts) + itself)]


def was_escaped(member: Member) -> bool:
    name = member.unicode_name or member.raw_name.decode("latin-1")
    return bool(_UNSAFE.search(name.replace("\\", "/")))


def paths_of(catalog: Catalog, base: str) -> dict[Member, str]:
    """For each member, the first reading of its name that exists, or else the likeliest. With slashes."""
    paths: dict[str, Member] = {}
    for member in catalog.members:
        free = [path for path in dict.fromkeys(_readings(member, catalog.creator)) if path not in paths]
        if not free:
            name = printable(next(_readings(member, catalog.creator)))
            raise FormatError(f"{printable(catalog.name)}: this PAR2 set has two files named {name}")
        present = (path for path in free if len(free) > 1 and os.path.lexists(reach(base, path)))
        paths[next(present, free[0])] = member
    return {member: path for path, member in paths.items()}
