"""The `list` command."""

from __future__ import annotations

import argparse
import os
import sys
import time

import eccstream
from eccstream.cli.options import AddCommand, add_base, add_path, add_sidecar
from eccstream.cli.output import emit_json, fail, say, warn
from eccstream.cli.streams import data_input
from eccstream.errors import UsageError, as_error
from eccstream.text import printable


def register(add: AddCommand, name: str) -> None:
    parser = add(name, "list the protected files, with their sizes, mtimes and digests", _run)
    what = "a protected file or folder, its sidecar, a container, or a PAR2 set"
    add_path(parser, "path", metavar="PATH", help=what)
    add_sidecar(parser)
    add_base(parser)
    parser.add_argument("--b3sum", action="store_true", help="print what `b3sum -c` checks, from this folder")


def _date(mtime_ns: int | None) -> str:
    try:
        return (
            "-" if mtime_ns is None else time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(mtime_ns // 10**9))
        )
    except (OverflowError, OSError, ValueError):  # Beyond this system's calendar.
        return "-"


def _table(listing: eccstream.Listing) -> str:
    width = max(len(str(file.size)) for file in listing.files)
    return "\n".join(
        f"{file.digest or '-'}  {file.size:{width}}  {_date(file.mtime_ns)}  {printable(file.path)}"
        for file in listing.files
    )


def _b3sum_line(folder: str, file: eccstream.ListedFile) -> bytes:
    """b3sum escapes three characters, and marks a line that has any."""
    path = os.fsencode(file.path if folder == os.curdir else os.path.join(folder, file.path))
    path = path.replace(os.sep.encode(), b"/")
    escaped = path.replace(b"\\", b"\\\\").replace(b"\n", b"\\n").replace(b"\r", b"\\r")
    return b"\\" * (escaped != path) + f"{file.digest}  ".encode() + escaped + b"\n"


def _run(args: argparse.Namespace) -> int:
    from dataclasses import asdict

    try:
        if args.b3sum and args.json:
            raise UsageError("--b3sum and --json are two forms of the list; choose one")
        listing = eccstream.list_files(
            data_input(args.path), sidecar=args.sidecar, sidecar_dir=args.sidecar_dir, base=args.base
        )
        if args.b3sum and listing.algorithm != "blake3":
            raise UsageError(f"{printable(args.path)}: a PAR2 set records only MD5; list it without --b3sum")
    except Exception as failure:
        error = as_error(failure)
        fail(args, error, args.path)
        return error.exit_code
    code = 0 if listing.complete else eccstream.UnrecoverableError.exit_code
    if args.json:
        emit_json(
            "list", {**vars(listing), "files": [asdict(file) for file in listing.files], "exit_code": code}
        )
        return code
    if args.b3sum:
        sys.stdout.buffer.writelines(
            _b3sum_line(listing.folder, file) for file in listing.files if file.digest
        )
        sys.stdout.flush()
        if not (args.sidecar or args.sidecar_dir or os.path.lexists(listing.path)):
            warn(
                f"{printable(args.path)}: these paths are beside it, where its data is not; "
                "name the data, and give --sidecar or --sidecar-dir"
            )
    elif listing.files:
        say(_table(listing))
    if code:
        warn(f"{printable(args.path)}: some of what it recorded is lost, so this list is not complete")
    return code
