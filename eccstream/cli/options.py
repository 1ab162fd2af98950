"""Arguments that several commands share, and the parsers of their values."""

from __future__ import annotations

import argparse
from collections.abc import Callable

from eccstream.text import parse_size

Command = Callable[[argparse.Namespace], int]
AddCommand = Callable[[str, str, Command], argparse.ArgumentParser]
"""Adds a command, given its name, summary and function, with `--json`, `-q` and `-j` in place."""


def size(text: str) -> int:
    if (count := parse_size(text)) is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 4096, 64K, 32MiB or 1G")
    return count


def percent(text: str) -> float:
    """A percentage, with or without its sign."""
    try:
        return float(text.strip().removesuffix("%"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a percentage such as 10 or 2.5") from None


def count(text: str) -> int:
    """A whole number from 1 up."""
    if not (text.isascii() and text.isdigit() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 up")
    return int(text)


def add_path(parser: argparse.ArgumentParser, *names: str, **options: object) -> None:
    """Add an argument that shell completion fills with file names."""
    action = parser.add_argument(*names, **options)  # type: ignore[arg-type]
    vars(action)["complete"] = {"bash": "_shtab_compgen_files", "zsh": "_files"}


def add_force(parser: argparse.ArgumentParser, effect: str) -> None:
    parser.add_argument("-f", "--force", action="store_true", help=effect)


def _span(text: str) -> int | str:
    return "all" if text.strip().lower() == "all" else size(text)


def _redundancy(text: str) -> float | str:
    """A size has a unit, and stays text."""
    if parse_size(text) is not None and text.strip()[-1].isalpha():
        return text
    try:
        return percent(text)
    except argparse.ArgumentTypeError as error:
        raise argparse.ArgumentTypeError(f"{error}, or a size such as 700M") from None


def add_scheme(parser: argparse.ArgumentParser, span: str, repacking: bool = False) -> None:
    """The options that decide what is stored. None of them is ever needed again. `span` is its default."""
    redundancy, codec = ("as it was", "as it was") if repacking else ("10", "rs")
    parser.add_argument(
        "-r",
        "--redundancy",
        type=_redundancy,
        metavar="PERCENT|SIZE",
        help=f"parity to add, or the room to fill with it, as 700M (default: {redundancy})",
    )
    parser.add_argument(
        "-c",
        "--codec",
        default=None if repacking else codec,
        help=f"NAME[:KEY=VALUE,...]; see `codecs` (default: {codec})",
    )
    parser.add_argument(
        "--span", type=_span, metavar="SIZE", help=f"data that shares parity (default: {span})"
    )


def add_sidecar(parser: argparse.ArgumentParser) -> None:
    add_path(parser, "--sidecar", metavar="FILE", help="the sidecar of a single PATH (default: PATH.ecc)")
    add_path(parser, "--sidecar-dir", metavar="DIR", help="sidecars lie in DIR, as DIR/FULL/PATH.ecc")


def add_base(parser: argparse.ArgumentParser) -> None:
    add_path(
        parser, "--base", metavar="DIR", help="the folder with a PAR2 set's data (default: the set's own)"
    )


def add_aids(parser: argparse.ArgumentParser) -> None:
    """The options that help a recovery."""
    copy = "another damaged copy to take cells from, or for a folder any file; repeatable"
    add_path(parser, "--from", dest="copies", action="append", default=[], metavar="COPY", help=copy)
    add_path(parser, "--map", metavar="FILE", help="a GNU ddrescue map: what it has not rescued is erased")
    parser.add_argument(
        "--salvage", action="store_true", help="beyond repair, write the best that can be had"
    )
