"""The `damage` command."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from eccstream.cli import options
from eccstream.cli.options import AddCommand, add_force, add_path
from eccstream.cli.output import emit_json, progress_bar, results, say
from eccstream.cli.streams import data_input, data_output
from eccstream.errors import UsageError
from eccstream.text import counted, printable, size_text

if TYPE_CHECKING:
    from eccstream.lab import DamageReport, Harm


def rate(text: str) -> float:
    """A chance, as a number or a percentage."""
    try:
        value = float(f"{float(text.strip()[:-1]) / 100:.15g}" if text.strip().endswith("%") else text)
        if 0 <= value <= 1:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a rate from 0 to 1, such as 1e-4 or 2%")


def whole(text: str) -> int:
    """A whole number from 0 up."""
    if not (text.isascii() and text.isdigit() and len(text) <= 20):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 to 2^64 - 1")
    return int(text)


def _amount(text: str) -> int | str:
    try:
        return text.strip() if text.strip().endswith("%") else options.size(text)
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 4096, 64K or 5%") from None


def _run(text: str) -> tuple[int | str, int | str | None]:
    length, pinned, at = text.partition("@")
    return _amount(length), _amount(at) if pinned else None


def _sectors(text: str) -> int | str:
    try:
        return text.strip() if text.strip().endswith("%") else whole(text)
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of sectors such as 10 or 3%") from None


def register(add: AddCommand, name: str) -> None:
    """Add the command to the parser."""
    parser = add(name, "damage a copy of a file on purpose, to rehearse a repair", run)
    add_path(parser, "path", metavar="PATH", help="a file, or - for stdin")
    add_path(parser, "-o", "--output", metavar="OUT", help="where the damaged copy goes; - for stdout")
    parser.add_argument("--in-place", action="store_true", help="damage the original itself")
    add_path(parser, "--map", metavar="FILE", help="write the bursts and erasures as a GNU ddrescue map")
    parser.add_argument("--seed", type=whole, help="repeat an earlier run; default: a new one, printed")
    add_force(parser, "replace an existing output or map")
    kinds = parser.add_argument_group(
        "damage",
        "Mix and repeat these freely. SIZE and AT are such as 4096, 64K, or 5% of the file. "
        "Without @AT the place is random.",
    )
    for flag, parse, metavar, effect in (
        ("--bit-rate", rate, "RATE", "flip each bit with this chance, such as 1e-4"),
        ("--byte-rate", rate, "RATE", "change each byte with this chance"),
        ("--erasure-rate", rate, "RATE", "zero each byte with this chance"),
        ("--burst", _run, "SIZE[@AT]", "overwrite a run of bytes with garbage"),
        ("--sectors", _sectors, "COUNT", "zero this many sectors, or a percentage of them"),
        ("--truncate", _amount, "SIZE", "cut this much off the end"),
        ("--insert", _run, "SIZE[@AT]", "insert random bytes"),
        ("--drop", _run, "SIZE[@AT]", "delete a run of bytes"),
    ):
        kinds.add_argument(flag, type=parse, metavar=metavar, help=effect, action="append", default=[])
    kinds.add_argument("--sector-size", type=options.size, default=4096, metavar="SIZE", help="default: 4K")


def run(args: argparse.Namespace) -> int:
    from dataclasses import asdict

    from eccstream import lab

    piped = args.path == "-" and args.output is None and not args.in_place
    output = data_output(args, "-" if piped else args.output)
    if args.map == "-":
        raise UsageError("--map needs the name of a file, not -")
    with progress_bar(args, "damage") as progress:
        report = lab.damage(
            data_input(args.path),
            [
                *map(lab.BinarySymmetric, args.bit_rate),
                *map(lab.QarySymmetric, args.byte_rate),
                *map(lab.Erasure, args.erasure_rate),
                *map(lab.Truncation, args.truncate),
                *(lab.LostSectors(count, args.sector_size) for count in args.sectors),
                *(lab.Burst(*given) for given in args.burst),
                *(lab.Insertion(*given) for given in args.insert),
                *(lab.Deletion(*given) for given in args.drop),
            ],
            output,
            in_place=args.in_place,
            seed=args.seed,
            map=args.map,
            force=args.force,
            progress=progress,
        )
    if args.json:
        emit_json("damage", asdict(report), results(args))
    elif not args.quiet:
        say(_describe(report, args.in_place), results(args))
    return 0


def _describe(report: DamageReport, in_place: bool) -> str:
    what = "damaged in place" if in_place else f"damaged copy of {printable(report.path)}"
    lines = [f"{printable(report.output)}: {what}, {size_text(report.damaged_size)}, seed {report.seed}"]
    lines += [f"  {_harm(harm)}" for harm in report.damage]
    if report.map is not None:
        lines.append(f"  map of the erasures: {printable(report.map)}")
    return "\n".join(lines)


def _harm(harm: Harm) -> str:
    size = size_text(harm.bytes)
    where = f" at offset {harm.ranges[0][0]:,}" if harm.ranges else ""
    return {
        "bit_errors": f"flipped {counted(harm.count, 'bit')}",
        "byte_errors": f"changed {counted(harm.count, 'byte')}",
        "erasures": f"zeroed {counted(harm.count, 'byte')}",
        "burst": f"overwrote {size}{where}",
        "lost_sectors": f"zeroed {counted(harm.count, 'sector')}, {size}",
        "truncation": f"cut {size} off the end",
        "insertion": f"inserted {size}{where}",
        "deletion": f"dropped {size}{where}",
    }[harm.kind]
