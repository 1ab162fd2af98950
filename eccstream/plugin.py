"""All that a codec plugin imports, besides `eccstream.algebra`. See docs/plugins.md."""

import importlib
from typing import TYPE_CHECKING

from eccstream.codec.family import Family, Number, Request, Text
from eccstream.codec.hooks import hookimpl
from eccstream.codec.protocol import Codec, DecodeResult, Shards
from eccstream.errors import UsageError

if TYPE_CHECKING:
    from eccstream.codec.bch import BchCodec
    from eccstream.codec.ldpc import LdpcCodec
    from eccstream.codec.linear import LinearCodec
    from eccstream.codec.rs import ReedSolomonCodec

# Each base class is imported on first use, so that no codec pays at start-up for another's.
_LAZY = {
    "BchCodec": "eccstream.codec.bch",
    "LdpcCodec": "eccstream.codec.ldpc",
    "LinearCodec": "eccstream.codec.linear",
    "ReedSolomonCodec": "eccstream.codec.rs",
}

__all__ = [
    "BchCodec",
    "Codec",
    "DecodeResult",
    "Family",
    "LdpcCodec",
    "LinearCodec",
    "Number",
    "ReedSolomonCodec",
    "Request",
    "Shards",
    "Text",
    "UsageError",
    "hookimpl",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(_LAZY[name]), name)
