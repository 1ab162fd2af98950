"""What `info` and `list_files` return. docs/json.md describes each field."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Info:
    path: str
    form: str
    format_version: int
    codec: str
    n: int
    k: int
    d: int
    size: int
    stored_size: int
    stripes: int
    complete: bool
    """Whether a header of every stripe was found. If not, the figures are of those that were."""
    digest: str | None
    files: int | None
    longest_burst: int
    """In bytes, wherever it falls."""
    bit_error_rate: float
    """Independent flips at this rate leave the whole repairable 99 times in 100, or more."""
    distance: int | None = None
    """Any fewer erasures in a column are filled. Above `d` if the search for errors stops short."""
    errors_found: int | None = None
    """In any one column, with what is installed now."""
    simulated_bit_error_rate: float | None = None
    """For an iterative codec: the highest at which no block failed in a short trial."""
    needs_plugin: bool = False
    errors_found_without_plugin: int | None = None
    """None unless a plugin's matrix is stored."""
    too_large: tuple[str, ...] = ()
    """The files of a folder that would not come back if they were lost whole."""


@dataclass(frozen=True, slots=True)
class ListedFile:
    path: str
    """From `Listing.folder`, with slashes."""
    size: int
    mtime_ns: int | None
    digest: str | None
    """As it is recorded, in hex."""


@dataclass(frozen=True)
class Listing:
    path: str
    form: str
    folder: str
    algorithm: str
    """Of the digests: "blake3", or "md5" for a PAR2 set."""
    files: tuple[ListedFile, ...]
    complete: bool = True
    """False if the record of some file is lost."""
