"""Protect files, folders and streams with error-correcting codes.

>>> import io, eccstream
>>> container, copy = io.BytesIO(), io.BytesIO()
>>> eccstream.encode(io.BytesIO(b"my only copy"), container).ok
True
>>> damaged = container.getvalue().replace(b"only", b"****")
>>> eccstream.decode(io.BytesIO(damaged), copy).status.value, copy.getvalue()
('repaired', b'my only copy')
"""

TYPE_CHECKING = False  # Names load when they are first used, so that the command starts at once.
if TYPE_CHECKING:
    from eccstream.api import decode, encode, info, list_files, protect, repair, undo, update, verify
    from eccstream.codec.registry import get_codec
    from eccstream.engine.descriptions import Info, ListedFile, Listing
    from eccstream.engine.reports import Doubt, FileReport, FileState, Report, Status
    from eccstream.errors import (
        CodecError,
        Error,
        FormatError,
        StorageError,
        UnrecoverableError,
        UnsupportedError,
        UsageError,
    )

__version__ = "1.0.0"
__all__ = [
    "CodecError",
    "Doubt",
    "Error",
    "FileReport",
    "FileState",
    "FormatError",
    "Info",
    "ListedFile",
    "Listing",
    "Report",
    "Status",
    "StorageError",
    "UnrecoverableError",
    "UnsupportedError",
    "UsageError",
    "decode",
    "encode",
    "get_codec",
    "info",
    "list_files",
    "protect",
    "repair",
    "undo",
    "update",
    "verify",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        from importlib import import_module

        if name not in __all__:
            raise AttributeError(f"module 'eccstream' has no attribute {name!r}")
        if name.endswith("Error"):
            home = "errors"
        elif name in ("Info", "ListedFile", "Listing"):
            home = "engine.descriptions"
        else:
            home = "codec.registry" if name == "get_codec" else "api" if name.islower() else "engine.reports"
        return getattr(import_module(f"eccstream.{home}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
