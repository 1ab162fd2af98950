"""What is said about a PAR2 set, as text."""

from __future__ import annotations

import argparse
import os
from collections import Counter
from collections.abc import Iterator

from eccstream.cli.advice import word
from eccstream.engine.descriptions import Info
from eccstream.engine.reports import FileReport, FileState, Report, Status
from eccstream.text import counted, printable, size_text

_MOST_RANGES = 10


def _entry(file: FileReport) -> str:
    fate = {
        Status.REPAIRED: ", repaired" if file.state == FileState.DAMAGED else ", restored",
        Status.UNRECOVERABLE: ", beyond repair",
        Status.ERROR: ", not restored" * (file.state != FileState.UNREADABLE),
    }.get(file.status, "")
    if file.renamed_to:
        return f"misnamed{fate}: {printable(file.path)}, found as {printable(file.renamed_to)}"
    return f"{file.state}{fate}: {printable(file.path)}"


def _summary(report: Report) -> str:
    states = Counter("misnamed" if file.renamed_to else file.state for file in report.files)
    parts = [f"{counted(report.intact_files, 'file')} intact"] * bool(report.intact_files or not states)
    for state, count in sorted(states.items()):
        parts.append(f"{count:,} {state}" if parts else f"{counted(count, 'file')} {state}")
    if report.damaged_parity_bytes:
        parts.append(f"{size_text(report.damaged_parity_bytes)} of its .par2 files damaged")
    margin = (
        f", worst column uses {report.parity_used:,} of {counted(report.parity_symbols, 'recovery slice')}"
    )
    verdict = {
        Status.REPAIRABLE: "; repairable" + margin * bool(report.parity_used),
        Status.REPAIRED: "; repaired" + margin * bool(report.parity_used),
        Status.UNRECOVERABLE: "; not all can be repaired",
        Status.ERROR: "; not all could be read or written",
    }.get(report.status, "")
    written = "written to" if report.ok else "what could be had is in"
    output = f"; {written} {printable(report.output)}" if report.output else ""
    return f"{printable(report.path)}: {', '.join(parts)}{verdict}{output}"


def _data_of(args: argparse.Namespace, report: Report) -> str:
    """The one file of the set, or else the folder that holds it."""
    if report.output or report.path != report.sidecar:
        return report.output if report.output and report.output != "-" else report.path
    base = getattr(args, "base", None) or os.path.dirname(report.path)
    is_single = len(report.files) == 1 and not report.intact_files
    return os.path.join(base, report.files[0].path) if is_single else base or os.curdir


def report_lines(args: argparse.Namespace, report: Report) -> Iterator[str]:
    yield from map(_entry, report.files)
    yield _summary(report)
    yield from (f"  {notice}" for notice in report.notices)
    given = {flag: getattr(args, flag) for flag in ("sidecar", "base") if getattr(args, flag, None)}
    repair = f"eccstream repair {word(report.path)}" + "".join(
        f" --{flag} {word(given[flag])}" for flag in given
    )
    if report.status == Status.REPAIRABLE:
        yield f"  run: {repair}" + " --restore-names" * any(file.renamed_to for file in report.files)
    elif report.status == Status.REPAIRED:
        yield f"  for parity that survives more, run: eccstream protect {word(_data_of(args, report))}"
    elif report.status == Status.UNRECOVERABLE:
        if len(report.files) + report.intact_files == 1:
            for start, end in report.unproved[: None if report.output else _MOST_RANGES]:
                yield f"  unproved: bytes {start} to {end - 1} ({size_text(end - start)})"
            if not report.output and len(report.unproved) > _MOST_RANGES:
                yield f"  and {len(report.unproved) - _MOST_RANGES:,} more; --json lists them"
        if not report.intact_files and all(file.state == FileState.MISSING for file in report.files):
            yield "  if the data lies in another folder, name that with --base"
        if not getattr(args, "salvage", False):
            yield f"  add .par2 files, or copies with --from; or run: {repair} --salvage -o OUT"


def info_lines(info: Info) -> list[str]:
    rows, files = info.n - info.k, counted(info.files or 0, "file")
    share = f", {info.stored_size / info.size:.1%} of the data" if info.size else ""
    lines = [
        f"{printable(info.path)}: a PAR2 set",
        f"  data      {size_text(info.size)} in {files}, {counted(info.k, 'slice')}",
        f"  parity    {counted(rows, 'recovery slice')}, {size_text(info.stored_size)} with metadata{share}",
    ]
    if rows:
        burst = f", as in a burst of {size_text(info.longest_burst)}" * bool(info.longest_burst)
        lines.append(f"  survives  the loss of {counted(min(rows, info.k), 'slice')}{burst}")
    if info.d > 2:
        lines.append(
            f"            or scattered errors in the data, in 1 bit of {1 / info.bit_error_rate:,.0f}"
            f" (a bit error rate of {info.bit_error_rate:.1e})"
        )
    if not info.complete:
        lines.append("  the descriptions of some files are lost, and these figures are of the others")
    return lines
