"""The `info` command."""

from __future__ import annotations

import argparse
from collections.abc import Iterator

import eccstream
from eccstream.cli.options import AddCommand, add_base, add_path, add_sidecar
from eccstream.cli.output import emit_json, fail, say
from eccstream.cli.streams import data_input
from eccstream.errors import as_error
from eccstream.text import counted, printable, size_text


def register(add: AddCommand, name: str) -> None:
    parser = add(name, "say what is protected, and what it survives", _run)
    add_path(
        parser,
        "path",
        metavar="PATH",
        help="a protected file or folder, its sidecar, a container, or a PAR2 set",
    )
    add_sidecar(parser)
    add_base(parser)


def _code_lines(info: eccstream.Info) -> Iterator[str]:
    erasures, errors = (info.distance or info.d) - 1, info.errors_found or 0
    if errors < erasures // 2:
        yield f"            fills any {erasures} erasures in a column, or finds {counted(errors, 'error')}"
    if info.needs_plugin:
        yield "  plugin    needed for repairs: no matrix is stored"
    elif (without := info.errors_found_without_plugin) is not None:
        fewer = f", but finds only {counted(without, 'error')} in a column" * (without < errors)
        yield f"  plugin    not needed: its matrix is stored{fewer}"


def _lines(info: eccstream.Info) -> list[str]:
    what = {"sidecar": "a file with a sidecar", "tree": "a folder with a sidecar"}.get(
        info.form, "a container"
    )
    files = "" if info.files is None else f" in {counted(info.files, 'file')}"
    added = info.stored_size - info.size * (info.form == "container")
    codec = info.codec if len(info.codec) < 70 else f"{info.codec[:66]}..."
    lines = [
        f"{printable(info.path)}: {what}, format {info.format_version}",
        f"  data      {size_text(info.size)}{files}, {counted(info.stripes, 'stripe')}",
        f"  parity    {size_text(added)} with metadata"
        + (f", {added / info.size:.1%} of the data" if info.size else ""),
        f"  codec     {codec}, a [{info.n}, {info.k}, {info.distance}] code",
        *_code_lines(info),
    ]
    if info.digest:
        lines.append(f"  BLAKE3    {info.digest}")
    if info.size:
        burst = f"any one burst of up to {size_text(info.longest_burst)}"
        burst = burst if info.longest_burst >= min(info.size, 4096) else "the loss of any one 4 KiB sector"
        lines.append(
            f"  survives  {burst}{' in each stripe' * (info.stripes > 1 and info.format_version == 1)},"
        )
        lines.append(
            f"            or scattered errors in 1 bit of {1 / info.bit_error_rate:,.0f}"
            f" (a bit error rate of {info.bit_error_rate:.1e})"
        )
        if rate := info.simulated_bit_error_rate:
            lines.append(f"  simulated no block failed at a bit error rate of {rate:.1e}; that is no promise")
    if info.too_large:
        from eccstream.cli.report import too_large_lines

        lines += too_large_lines(info.path, info.too_large)
    if not info.complete:
        lines.append("  some stripes are lost, and these figures are of the others; run verify")
    return lines


def _run(args: argparse.Namespace) -> int:
    try:
        info = eccstream.info(
            data_input(args.path), sidecar=args.sidecar, sidecar_dir=args.sidecar_dir, base=args.base
        )
    except Exception as failure:
        error = as_error(failure)
        fail(args, error, args.path)
        return error.exit_code
    if args.json:
        emit_json("info", {**vars(info), "exit_code": 0})
    elif info.form == "par2":
        from eccstream.cli.par2 import info_lines

        say("\n".join(info_lines(info)))
    else:
        say("\n".join(_lines(info)))
    return 0
