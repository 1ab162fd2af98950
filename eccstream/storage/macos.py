"""Extended attributes on macOS, for which Python has no calls. Finder tags and resource forks lie there."""

from __future__ import annotations

import ctypes
import os
from collections.abc import Callable
from ctypes import c_char_p, c_int, c_size_t, c_ssize_t, c_uint32, c_void_p
from functools import cache
from typing import Any

_VALUE = (c_char_p, c_void_p, c_size_t, c_uint32, c_int)  # key, buffer, its size, position, options
_SIGNATURES = {
    "listxattr": (c_ssize_t, c_char_p, c_void_p, c_size_t, c_int),
    "getxattr": (c_ssize_t, c_char_p, *_VALUE),
    "setxattr": (c_int, c_char_p, *_VALUE),
    "fsetxattr": (c_int, c_int, *_VALUE),
}


@cache
def _library() -> Any:
    return ctypes.CDLL(None, use_errno=True)


def _call(name: str, *arguments: object) -> int:
    function = getattr(_library(), name)
    function.restype, *function.argtypes = _SIGNATURES[name]
    if (result := int(function(*arguments))) < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def _fetched(fill: Callable[[object, int], int]) -> bytes:
    """Without a buffer, a call gives the size that it needs."""
    buffer = ctypes.create_string_buffer(size := fill(None, 0))
    size = size and fill(buffer, size)
    return buffer.raw[:size]


def listxattr(path: str | bytes) -> list[str]:
    keys = _fetched(lambda *room: _call("listxattr", os.fsencode(path), *room, 0))
    return [os.fsdecode(key) for key in keys.split(b"\0") if key]


def getxattr(path: str | bytes, key: str) -> bytes:
    return _fetched(lambda *room: _call("getxattr", os.fsencode(path), os.fsencode(key), *room, 0, 0))


def setxattr(file: str | int, key: str, value: bytes) -> None:
    name, target = ("fsetxattr", file) if isinstance(file, int) else ("setxattr", os.fsencode(file))
    _call(name, target, os.fsencode(key), value, len(value), 0, 0)
