"""From what a caller names to what is protected and where its parity is. Nothing is locked here."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from eccstream.engine.file.shelf import Shelf
from eccstream.engine.locate.headers import first_header
from eccstream.errors import FormatError, StorageError, UsageError
from eccstream.storage.notices import notice
from eccstream.storage.opening import Target, is_path, name_of, open_source
from eccstream.storage.undo.record import Record
from eccstream.text import printable

if TYPE_CHECKING:
    from eccstream.format.manifest import Parsed

SIDECAR, CONTAINER = ".ecc", ".ecs"
_LONGEST_NAME = 255
"""Windows has no error that says just this."""


class Paths(NamedTuple):
    subject: Target | None
    """What is protected. None if only a stored file has been named."""
    stored: Target
    """The sidecar or the container."""
    container: bool = False
    """Whether `stored` is to be taken for a container, whatever its name and its beginning."""
    named_by_sidecar: bool = False
    """Whether `subject` is only a guess from the name of `stored`."""
    member: bytes | None = None
    """The file or subfolder that was named, if `subject` is a folder above it."""
    shelved: bool = False
    """Whether `stored` has been looked for in `--sidecar-dir`."""
    parsed: Parsed | None = None
    """The manifest, if it had to be read to find out these."""

    def record(self) -> Record | None:
        """Where the last change to these is recorded."""
        if not (is_path(self.stored) and (self.subject is None or is_path(self.subject))):
            return None
        stored = name_of(self.stored)
        return Record(stored, [stored if self.subject is None else name_of(self.subject), stored])


def sidecar_of(path: str, shelf: Shelf | None = None) -> str:
    """`DIR/` is `DIR`; `.` and `..` are the folders that they stand for."""
    base = path.rstrip(os.sep + (os.altsep or ""))
    if os.path.basename(base) in ("", os.curdir, os.pardir):
        base = os.path.realpath(path)
    if not path or not os.path.basename(base):
        raise UsageError(f"{printable(path)!r} has no name to give to a sidecar; choose one with --sidecar")
    return (shelf.place(base) if shelf else base) + SIDECAR


def _is_too_long(path: str) -> bool:
    try:
        os.lstat(path)
    except OSError as error:
        return error.errno == errno.ENAMETOOLONG or len(os.path.basename(path)) > _LONGEST_NAME
    return False


def _long_name_error(path: str, stored: str, option: str) -> StorageError:
    what = "container" if stored.endswith(CONTAINER) else "sidecar"
    return StorageError(
        f"{printable(path)}: its name is too long to have a {what} beside it; name one with {option}"
    )


def refuse_long_name(path: str, stored: str, option: str) -> None:
    """`stored` is `path` with a suffix, for which the file system may have no room."""
    if _is_too_long(stored):
        raise _long_name_error(path, stored, option)


def no_sidecar_error(path: str) -> StorageError:
    if _is_too_long(sidecar_of(path)):
        return _long_name_error(path, sidecar_of(path), "--sidecar")
    return StorageError(
        f"{printable(path)}: has no sidecar {printable(sidecar_of(path))} and is not a container; "
        f"protect it first, or name its sidecar with --sidecar or --sidecar-dir{_par2_hint(path)}"
    )


def _par2_hint(path: str) -> str:
    folder = os.path.dirname(path)
    try:
        volume = min(name for name in os.listdir(folder or os.curdir) if name.lower().endswith(".par2"))
    except (OSError, ValueError):
        return ""
    return f"; to verify or repair by the PAR2 set there, name {printable(os.path.join(folder, volume))}"


def form_of(path: str) -> str | None:
    """Of the header with which a regular file begins, if it is one of ours."""
    if not os.path.isfile(path):
        return None
    try:
        with open_source(path) as source:
            first = first_header(source)
    except (StorageError, FormatError):
        return None
    return first.form if first else None


def is_sidecar(path: str) -> bool:
    return path.endswith(SIDECAR) and form_of(path) in ("sidecar", "tree")


def folders_around(path: str) -> Iterator[tuple[str, bytes]]:
    """Each folder above a path, from the nearest on, with the way down from it. Relative if the path is."""
    from eccstream.storage.names import relative

    full = os.path.abspath(path)
    folder = full
    while (parent := os.path.dirname(folder)) != folder:
        folder = parent
        below = os.fsencode(os.path.relpath(full, folder).replace(os.sep, "/"))
        yield folder if os.path.isabs(path) else relative(folder), below


def _as_member(path: str, shelf: Shelf | None) -> Paths | None:
    from eccstream.storage.names import relative

    for folder, member in folders_around(path):
        stored = (shelf.place(folder) if shelf else os.path.abspath(folder)) + SIDECAR
        if (
            os.path.basename(stored) != SIDECAR
            and os.path.isfile(stored)
            and form_of(stored) in ("tree", None)
        ):
            as_given = shelf or os.path.isabs(path)
            return Paths(folder, stored if as_given else relative(stored), member=member)
    return None


def _behind_a_link(path: str, member: Paths | None) -> str | None:
    """Where a path leads, if that is by a link: for a part of a protected folder, by one within that."""
    real, plain = os.path.realpath(path), os.path.abspath(path)
    if member and member.subject and member.member:
        plain = os.path.join(os.path.realpath(name_of(member.subject)), os.fsdecode(member.member))
    return real if real != os.path.normpath(plain) and os.path.basename(real) else None


def resolve(target: Target, sidecar: Target | None, shelf: Shelf | None = None) -> Paths:
    """In this order: a sidecar; a path with one beside it; a container; a link's target; a folder's part."""
    if sidecar is None and not is_path(target):
        return Paths(None, target)
    path = name_of(target)
    stored = sidecar_of(path, shelf) if sidecar is None else sidecar
    has_sidecar = sidecar is not None or os.path.lexists(name_of(stored))
    named_so = os.path.isfile(path) and path.endswith(SIDECAR) and os.path.basename(path) != SIDECAR
    if sidecar is None and named_so and (not has_sidecar or is_sidecar(path)):
        beside = path.removesuffix(SIDECAR)
        return Paths((shelf and shelf.origin(beside)) or beside, path, named_by_sidecar=True)
    if has_sidecar:
        both = [name_of(one) for one in (target, stored) if is_path(one) and os.path.exists(one)]
        if len(both) == 2 and os.path.samefile(*both):
            raise UsageError(f"{printable(path)}: a file cannot be its own sidecar")
        return Paths(target, stored)
    member = _as_member(path, shelf)
    if (real := _behind_a_link(path, member)) and not _may_be_container(path):
        if os.path.lexists(sidecar_of(real, shelf)) or _as_member(real, shelf):
            return resolve(real, None, shelf)
        if member:
            notice(path, "leads out of the folder by a link, and what lies there is not protected")
    if member and not _may_be_container(path):
        return member
    if shelf and not _may_be_container(path):
        raise StorageError(
            f"{printable(path)}: has no sidecar {printable(name_of(stored))}; protect it first, or if it "
            "has been moved, move its sidecar there"
        )
    if os.path.isdir(path):
        raise no_sidecar_error(path)
    return Paths(None, path)


def _may_be_container(path: str) -> bool:
    if os.path.isfile(path):
        return path.endswith(CONTAINER) or form_of(path) is not None
    return os.path.exists(path) and not os.path.isdir(path)
