"""Every error that eccstream raises on purpose. Each owns its exit code and its JSON name."""


class Error(Exception):
    """The work could not be done."""

    exit_code = 4
    kind = "error"


class UsageError(Error, ValueError):
    """An argument is wrong: a bad codec spec, an impossible size, options that exclude each other."""

    exit_code = 2
    kind = "usage"


class UnrecoverableError(Error):
    """The damage is beyond repair."""

    exit_code = 3
    kind = "unrecoverable"


class StorageError(Error):
    """A file is missing, locked, in the way, changing, or cannot be read or written."""

    kind = "storage"


class FormatError(Error):
    """A file is not ours, belongs to another file, or breaks the format's limits."""

    kind = "format"


class UnsupportedError(FormatError):
    """A file is sound, but was written by a newer eccstream."""

    kind = "unsupported"


class CodecError(Error):
    """A codec is not installed, or misbehaves."""

    kind = "codec"
