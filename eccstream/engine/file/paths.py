"""From what a caller names to what is protected and where its parity is. Nothing is opened here."""

from __future__ import annotations

import errno
import os
from typing import NamedTuple

from eccstream.errors import StorageError, UsageError
from eccstream.storage.opening import Target, is_path, name_of
from eccstream.text import printable

SIDECAR, CONTAINER = ".ecc", ".ecs"


class Paths(NamedTuple):
    subject: Target | None
    """What is protected. None if only a stored file has been named."""
    stored: Target
    """The sidecar or the container."""
    container: bool = False
    """Whether `stored` is to be taken for a container, whatever its name and its beginning."""
    named_by_sidecar: bool = False
    """Whether `subject` is only a guess from the name of `stored`."""


def sidecar_of(path: str) -> str:
    """`DIR/` is `DIR`; `.` and `..` are the folders that they stand for."""
    base = path.rstrip(os.sep + (os.altsep or ""))
    if os.path.basename(base) in ("", os.curdir, os.pardir):
        base = os.path.realpath(path)
    if not path or not os.path.basename(base):
        raise UsageError(f"{printable(path)!r} has no name to give to a sidecar; choose one with --sidecar")
    return base + SIDECAR


def _is_too_long(path: str) -> bool:
    try:
        os.lstat(path)
    except OSError as error:
        return error.errno == errno.ENAMETOOLONG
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
        "protect it first, or name its sidecar with --sidecar"
    )


def resolve(target: Target, sidecar: Target | None) -> Paths:
    if sidecar is None and not is_path(target):
        return Paths(None, target)
    path = name_of(target)
    stored = sidecar_of(path) if sidecar is None else sidecar
    if sidecar is not None or os.path.lexists(name_of(stored)):
        both = [name_of(one) for one in (target, stored) if is_path(one) and os.path.exists(one)]
        if len(both) == 2 and os.path.samefile(*both):
            raise UsageError(f"{printable(path)}: a file cannot be its own sidecar")
        return Paths(target, stored)
    if os.path.isfile(path) and path.endswith(SIDECAR) and os.path.basename(path) != SIDECAR:
        return Paths(path.removesuffix(SIDECAR), path, named_by_sidecar=True)
    if os.path.isdir(path):
        raise no_sidecar_error(path)
    return Paths(None, path)
