"""Which implementation of the kernel is in use."""

from __future__ import annotations

import os
from importlib import import_module

from ..errors import UsageError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

try:
    _native: Any = import_module("._native", __package__)
except ImportError:
    _native = None

_AVAILABLE = (*dict.fromkeys(_native.paths() if _native else ()), "numpy")


def available() -> list[str]:
    """The paths that this machine can run, fastest first."""
    return list(_AVAILABLE)


def name() -> str:
    """The path in use: the fastest, unless the variable ECCSTREAM_KERNEL names another."""
    path = os.environ.get("ECCSTREAM_KERNEL") or _AVAILABLE[0]
    if path not in _AVAILABLE:
        raise UsageError(
            f"ECCSTREAM_KERNEL must be one of {', '.join(_AVAILABLE)} on this machine, not {path!r}"
        )
    return path


def current() -> tuple[Any, str]:
    """The module that implements the path in use, `_native` or `twin`, and the path's name."""
    path = name()
    return import_module(".twin", __package__) if path == "numpy" else _native, path
