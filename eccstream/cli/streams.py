"""The commands that work in a pipe: encode and decode."""

from __future__ import annotations

import argparse
import io
import os
from typing import BinaryIO

import eccstream
from eccstream.cli.options import AddCommand, add_aids, add_force, add_path, add_scheme
from eccstream.cli.output import fail, progress_bar
from eccstream.errors import UnrecoverableError, UsageError, as_error

STDIN = "<stdin>"
_COMMANDS = {
    "encode": ("write data and parity into one container", "FILE.ecs"),
    "decode": ("write the data of a container, repaired if need be", "FILE less .ecs"),
}


def register(add: AddCommand, name: str) -> None:
    summary, default = _COMMANDS[name]
    parser = add(name, summary, _run)
    add_path(parser, "file", nargs="?", default="-", metavar="FILE", help="default: - for stdin")
    add_path(
        parser,
        "-o",
        "--output",
        metavar="OUT",
        help=f"- for stdout (default: {default}; stdout for stdin)",
    )
    if name == "encode":
        add_scheme(parser, "1G; 32M through a pipe")
    else:
        add_aids(parser)
    add_force(parser, "replace OUT")


def _standard(fd: int, mode: str, name: str) -> BinaryIO:
    file = io.FileIO(fd, mode, closefd=False)
    file.name = name
    return file


def _is_terminal(fd: int) -> bool:
    from eccstream.storage.system import is_terminal

    return is_terminal(fd)


def data_input(path: str) -> str | BinaryIO:
    if path != "-":
        return path
    if _is_terminal(0):
        raise UsageError("data is not read from a terminal; name a file, or pipe one in")
    return _standard(0, "r", STDIN)


def _is_stdout(path: str) -> bool:
    try:
        if path in ("-", os.devnull):
            return path == "-"
        about = os.stat(path)  # On Windows, pipes and devices all have the inode 0.
        return bool(about.st_ino) and os.path.samestat(about, os.fstat(1))
    except OSError:
        return False


def data_output(args: argparse.Namespace, path: str | None) -> str | BinaryIO | None:
    """If the data goes to stdout, under whatever name, results go to stderr."""
    if path is None or not _is_stdout(path):
        return path
    if _is_terminal(1):
        raise UsageError("binary data is not written to a terminal; redirect it, or name a file with -o")
    args.data_on_stdout = True
    return _standard(1, "w", "<stdout>")


def _run(args: argparse.Namespace) -> int:
    from eccstream.cli.report import show

    try:
        output = data_output(args, "-" if args.output is None and args.file == "-" else args.output)
        source = data_input(args.file)
        with progress_bar(args, args.command) as progress:
            common = {"force": args.force, "threads": args.threads, "progress": progress}
            if args.command == "encode":
                scheme = {"redundancy": args.redundancy, "codec": args.codec, "span": args.span}
                report = eccstream.encode(source, output, **scheme, **common)
            else:
                aids = {"copies": args.copies, "map_file": args.map, "salvage": args.salvage}
                report = eccstream.decode(source, output, **aids, **common)
    except Exception as failure:
        if not (isinstance(failure, UnrecoverableError) and failure.report):
            error = as_error(failure)
            fail(args, error, args.file)
            return error.exit_code
        report = failure.report
    show(args, report)
    return report.exit_code
