"""Expanding `*` and `?`, which the shells of Windows leave to each program. No name there can hold either."""

from __future__ import annotations

import argparse
import glob
import os

from eccstream.errors import UsageError
from eccstream.text import printable


def _matches(word: str) -> list[str]:
    """A pattern that matches nothing stays, and is reported as a missing file."""
    if word.endswith('"'):  # In "My Photos\", the backslash has escaped the quote.
        word = word[:-1] + os.sep
    drive, rest = os.path.splitdrive(word)
    if "*" not in rest and "?" not in rest:
        return [word]
    return sorted(glob.glob(drive + rest.replace("[", "[[]"))) or [word]


def expand(args: argparse.Namespace) -> None:
    """In the arguments that name existing files. An output or an exclusion is taken as it is typed."""
    given = vars(args)
    for key in given.keys() & {"paths", "copies", "accept"}:
        given[key] = [path for word in given[key] for path in _matches(word)]
    for key in given.keys() & {"path", "file"}:
        first, *others = _matches(given[key])
        if others:
            raise UsageError(f"{printable(given[key])}: matches several files, and {args.command} takes one")
        given[key] = first
