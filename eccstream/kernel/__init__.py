"""The inner loops: CRCs, MD5, matrices times rows, and error location, in C or in its NumPy twin.

Every path gives the same bytes. With the C kernel built, neither this import nor a checksum loads NumPy.
"""

from __future__ import annotations

from importlib import import_module

from .checksums import cell_crcs, crc32c, find_cells, find_word
from .paths import available, name

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .linear import Matrix
    from .reed_solomon import ReedSolomon

__all__ = ["Matrix", "ReedSolomon", "available", "cell_crcs", "crc32c", "find_cells", "find_word", "name"]

_NEED_NUMPY = {"Matrix": ".linear", "ReedSolomon": ".reed_solomon"}


def __getattr__(attribute: str) -> object:
    if attribute not in _NEED_NUMPY:
        raise AttributeError(f"module {__name__!r} has no attribute {attribute!r}")
    return getattr(import_module(_NEED_NUMPY[attribute], __name__), attribute)
