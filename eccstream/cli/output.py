"""The terminal: results on stdout; messages and progress on stderr."""

from __future__ import annotations

import argparse
import contextlib
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import TextIO

from eccstream.text import printable

JSON_VERSION = 1


def say(text: str, stream: TextIO | None = None) -> None:
    """Print lines of text. Characters that a terminal would act on are shown as escapes."""
    stream = stream or sys.stdout
    text = "\n".join(printable(line) for line in text.split("\n"))
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def warn(text: str) -> None:
    say(f"eccstream: {text}", sys.stderr)


def emit_json(command: str, fields: Mapping[str, object], stream: TextIO | None = None) -> None:
    """Print one versioned object on one line of ASCII."""
    import json

    line = json.dumps({"version": JSON_VERSION, "command": command, **fields}, allow_nan=False)
    print(line, file=stream or sys.stdout, flush=True)


@contextlib.contextmanager
def progress_bar(
    args: argparse.Namespace, label: str, unit: str = "B"
) -> Iterator[Callable[[int, int | None], None] | None]:
    """A callback of (done, total) that draws a bar on stderr; None unless that is a terminal."""
    if args.quiet or not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm

    divisor = 1024 if unit == "B" else 1000
    with tqdm(desc=label, unit=unit, unit_scale=True, unit_divisor=divisor, leave=False, delay=0.2) as bar:

        def advance(done: int, total: int | None) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield advance
