"""The text that names a code: `name[:key=value,...]`."""

import re
from collections.abc import Mapping

from eccstream.errors import UsageError

MAX_SPEC = 1300
"""Characters of a pinned spec: what a header has room for."""

MAX_SHARDS = 65535
"""The largest n: a header holds it in 16 bits."""

NAME = re.compile(r"[a-z][a-z0-9_-]{0,31}")
"""The name of a codec or of a parameter."""

# A comma ends a value only if `key=` or nothing follows, so that a file name may hold commas.
_SEPARATOR = re.compile(r",(?=\s*(?:[A-Za-z][\w-]{0,31}\s*=|$))")


def quoted(text: str) -> str:
    """A value as it appears in a message: escaped, and cut if it is long."""
    return repr(text) if len(text) <= 60 else f"{text[:57]!r}..."


def name_of(spec: str) -> str:
    """The codec's name, which is not checked."""
    return spec.partition(":")[0].strip().lower()


def parse_spec(spec: str) -> tuple[str, dict[str, str]]:
    """The name and the parameters. Spaces around them, and the case of names, do not count."""
    if not isinstance(spec, str):
        raise UsageError(f"a codec spec must be text such as 'rs:n=255,k=232', not {type(spec).__name__}")
    name = name_of(spec)
    if not NAME.fullmatch(name):
        raise UsageError(f"a codec spec is name[:key=value,...], such as rs:n=255,k=232, not {quoted(spec)}")
    values: dict[str, str] = {}
    for item in _SEPARATOR.split(spec.partition(":")[2]):
        if not item.strip():
            continue
        key, _, value = (part.strip() for part in item.partition("="))
        key = key.lower()
        if not NAME.fullmatch(key) or not value:
            raise UsageError(f"{name}: a parameter is written key=value, not {quoted(item)}")
        if key in values:
            raise UsageError(f"{name}: {key} is given twice")
        values[key] = value
    return name, values


def format_spec(name: str, values: Mapping[str, object]) -> str:
    """The inverse of `parse_spec`."""
    return f"{name}:{','.join(f'{key}={value}' for key, value in values.items())}" if values else name


def add_parameter(spec: str, key: str, value: object) -> str:
    """The spec with one more parameter at its end."""
    name, values = parse_spec(spec)
    return format_spec(name, {**values, key: value})
