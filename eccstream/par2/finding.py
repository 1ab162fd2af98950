"""From what a caller names to the files that may hold packets of its set."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Sequence
from typing import NamedTuple

from eccstream.errors import UsageError
from eccstream.format.header import MAGIC as OUR_MAGIC
from eccstream.storage.opening import Path, Target, is_path, name_of
from eccstream.text import printable

MAGIC, SUFFIX = b"PAR2\0PKT", ".par2"
_SET_ID = slice(32, 48)
_VOLUME = r"(?is)(.*?)(?:\.vol(?:(\d{1,9})\+(\d{1,9})|[-_\d]+))?\.par2"


class Named(NamedTuple):
    path: str
    """As the caller has it."""
    volume: str
    base: str
    paired: bool = False
    """Whether the caller has named both the data and the volume."""

    @property
    def is_file(self) -> bool:
        """Whether `path` is a file of data, which may be missing."""
        return self.path != self.volume and not os.path.isdir(self.path)


def is_named_so(path: str) -> bool:
    return path.lower().endswith(SUFFIX)


def stem_of(path: str) -> str:
    """What the volumes of a set have in common: `a` of `a.par2` and of `a.vol3+4.PAR2`."""
    match = re.fullmatch(_VOLUME, path)
    return match[1] if match else path


def exponents_named(path: str) -> range:
    match = re.fullmatch(_VOLUME, path)
    return range(int(match[2]), int(match[2]) + int(match[3])) if match and match[2] else range(0)


def neighbours(path: str) -> list[str]:
    """The paths in the same folder, spelled as `path` is."""
    folder = os.path.dirname(path)
    with contextlib.suppress(OSError):
        return [os.path.join(folder, name) for name in sorted(os.listdir(folder or os.curdir))]
    return []


def _volume_beside(path: str) -> str | None:
    """`PATH.par2`, or if that is lost, another volume of it. A container stands for itself."""
    if _start_of(path) == OUR_MAGIC:
        return None
    if os.path.isfile(path + SUFFIX):
        return path + SUFFIX
    name = os.path.basename(path)
    volumes = (one for one in neighbours(path) if is_named_so(one) and stem_of(os.path.basename(one)) == name)
    return next(filter(os.path.isfile, volumes), None)


def _start_of(path: str, length: int = len(OUR_MAGIC)) -> bytes:
    with contextlib.suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb", buffering=0) as file:
                return file.read(length)
    return b""


def _is_volume(path: str) -> bool:
    """By its first bytes; or by its name, unless those show it to be one of our own files."""
    start = _start_of(path)
    return start.startswith(MAGIC) or (is_named_so(path) and start != OUR_MAGIC and not os.path.isdir(path))


def first_volume(path: str) -> str:
    """The same one whichever volume of a name is given, so that runs can lock it."""
    stem = stem_of(os.path.basename(path))
    kin = (one for one in neighbours(path) if is_named_so(one) and stem_of(os.path.basename(one)) == stem)
    return next(kin, path)


def set_named(target: Target, sidecar: Target | None, base: Path | None) -> Named | None:
    """None unless a PAR2 set is meant. A sidecar of ours comes first, except with `base`."""
    path, folder = name_of(target), None if base is None else name_of(base)
    bare, volume = path.rstrip(os.sep + (os.altsep or "")), None
    if is_path(target) and sidecar is not None:
        if is_path(sidecar) and _is_volume(given := name_of(sidecar)):
            home = path if os.path.isdir(path) else os.path.dirname(given)
            return Named(path, given, home if folder is None else folder, paired=True)
    elif is_path(target) and (
        folder is not None or not (bare.endswith((".ecc", ".ecs")) or os.path.lexists(bare + ".ecc"))
    ):
        volume = path if _is_volume(path) else _volume_beside(bare)
    if volume is not None:
        return Named(path, volume, os.path.dirname(volume) if folder is None else folder)
    if folder is not None:
        raise UsageError(f"{printable(path)}: --base goes with a PAR2 set; name one of its .par2 files")
    return None


def one_for_each_set(paths: Sequence[str]) -> list[str]:
    """Without the further volumes of a set that has been named, as `*.par2` gives them."""
    firsts: dict[object, str] = {}
    for place, path in enumerate(paths):
        start = _start_of(path, _SET_ID.stop) if is_named_so(path) and set_named(path, None, None) else b""
        firsts.setdefault((stem_of(path), start[_SET_ID]) if start.startswith(MAGIC) else place, path)
    return list(firsts.values())
