"""The terminal: results on stdout; messages and progress on stderr."""

from __future__ import annotations

import argparse
import contextlib
import os
import re
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from typing import TextIO

from eccstream.errors import Error, piping
from eccstream.text import printable

JSON_VERSION = 1
_UNDECODED = "[\udc80-\udcff]"
_LONG_JOB = 3.0
"""Seconds after which a slow kernel is worth a word."""


def say(text: str, stream: TextIO | None = None) -> None:
    """Print lines of text. Characters that a terminal would act on are shown as escapes."""
    stream = stream or sys.stdout
    text = "\n".join(printable(line) for line in text.split("\n"))
    encoding = stream.encoding or "utf-8"
    with piping():
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def warn(text: str) -> None:
    say(f"eccstream: {text}", sys.stderr)


def _json_safe(value: object) -> object:
    """JSON has no way to say a name that is not UTF-8. Such a name gets a second key, with its bytes."""
    if isinstance(value, Mapping):
        import base64

        safe = {}
        for key, item in value.items():
            safe[key] = _json_safe(item)
            if isinstance(item, str) and safe[key] != item:
                safe[f"{key}_base64"] = base64.b64encode(os.fsencode(item)).decode()
        return safe
    if isinstance(value, list | tuple):
        return [_json_safe(item) for item in value]
    return (
        os.fsencode(value).decode("utf-8", "replace")
        if isinstance(value, str) and re.search(_UNDECODED, value)
        else value
    )


def emit_json(command: str, fields: Mapping[str, object], stream: TextIO | None = None) -> None:
    """Print one versioned object on one line of ASCII."""
    import json

    line = json.dumps(_json_safe({"version": JSON_VERSION, "command": command, **fields}), allow_nan=False)
    with piping():
        print(line, file=stream or sys.stdout, flush=True)


def results(args: argparse.Namespace) -> TextIO:
    """Where results go: to stdout, unless that carries data."""
    return sys.stderr if getattr(args, "data_on_stdout", False) else sys.stdout


def fail(args: argparse.Namespace, error: Error, path: str | None = None) -> None:
    """Report an error in the way that was asked for."""
    if args.json:
        fields = {"path": path, "status": "error", "exit_code": error.exit_code}
        emit_json(
            args.command, {**fields, "error": {"kind": error.kind, "message": str(error)}}, results(args)
        )
    else:
        warn(str(error))


def _slow_kernel_notice() -> str | None:
    from eccstream import kernel

    if kernel.name() != "numpy":
        return None
    cure = "install eccstream from a wheel, or again with gcc or clang at hand"
    if len(kernel.available()) > 1:
        cure = "unset ECCSTREAM_KERNEL"
    return f"this runs on the slow NumPy kernel; for the fast one, {cure}"


@contextlib.contextmanager
def progress_bar(
    args: argparse.Namespace, label: str, unit: str = "B"
) -> Iterator[Callable[[int, int | None], None] | None]:
    """A callback of (done, total) that draws a bar on stderr; None unless that is a terminal."""
    if args.quiet or not (sys.stderr and sys.stderr.isatty()):
        yield None
        return
    from tqdm import tqdm

    began = vars(args).setdefault("began", time.monotonic())  # A command may have a bar for each path.
    divisor = 1024 if unit == "B" else 1000
    with tqdm(
        desc=printable(label), unit=unit, unit_scale=True, unit_divisor=divisor, leave=False, delay=0.2
    ) as bar:

        def advance(done: int, total: int | None) -> None:
            if time.monotonic() - began >= _LONG_JOB and not hasattr(args, "slow_kernel"):
                args.slow_kernel = _slow_kernel_notice()
                if args.slow_kernel:
                    bar.clear()
                    warn(args.slow_kernel)
            bar.total = total
            bar.update(done - bar.n)

        yield advance
