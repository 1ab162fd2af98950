"""A report as JSON, or as text that says what happened and what to do next."""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace

from eccstream.cli.advice import (
    REASONS,
    advice_on,
    command,
    file_advice,
    folder_advice,
    needing_another_system,
    stopping_an_update,
)
from eccstream.cli.output import emit_json, fail, results, say, warn
from eccstream.engine.reports import CODEC_WARNING, FileReport, FileState, Report, Status
from eccstream.text import below, counted, printable, size_text

_MOST_RANGES = 10
_TAKEN = {FileState.MISSING: ", forgotten", FileState.DAMAGED: ", accepted", FileState.DOUBTFUL: ", accepted"}


def show(args: argparse.Namespace, report: Report) -> None:
    if report.error:
        fail(args, report.error, report.path)
    elif args.json:
        fields = {
            **vars(report),
            "files": [asdict(file) for file in report.files],
            "exit_code": report.exit_code,
        }
        emit_json(args.command, fields, results(args))
    else:
        report = _without_repeats(args, report)
        routine = report.status in (Status.INTACT, Status.PROTECTED)
        if not (report.ok if args.quiet else routine and getattr(args, "data_on_stdout", False)):
            lines = _folder_lines(args, report) if report.form == "tree" else _file_lines(args, report)
            if report.form == "par2":
                from eccstream.cli.par2 import report_lines

                lines = report_lines(args, report)
            elif report.parity_only:
                lines = _parity_lines(args, report)
            say("\n".join(_within_budget(report, lines)), results(args))
        else:
            for notice in report.notices:
                if notice.startswith("warning: "):
                    warn(f"{printable(report.path)}: {notice}")


def _within_budget(report: Report, lines: Iterator[str]) -> Iterator[str]:
    """What has been checked only in part is not called intact."""
    if report.checkable_bytes is None:
        yield from lines
        return
    from eccstream.cli.coverage import coverage

    if report.ok:
        name = below(report.path, report.member) if report.member else report.path
        yield f"{printable(name)}: {'no damage found' if report.status == Status.INTACT else 'not its turn'}"
        yield from (f"  {notice}" for notice in report.notices)
    else:
        yield from lines
    yield f"  {coverage([report])}"


def _without_repeats(args: argparse.Namespace, report: Report) -> Report:
    said: set[str] = vars(args).setdefault("codec_warnings", set())
    fresh = tuple(notice for notice in report.notices if notice not in said)
    said.update(notice for notice in fresh if notice.startswith((CODEC_WARNING, "warning: cannot use ")))
    return replace(report, notices=fresh)


def _ranges(label: str, ranges: Sequence[tuple[int, int]], most: int | None = _MOST_RANGES) -> Iterator[str]:
    for start, end in ranges[:most]:
        yield f"  {label}: bytes {start} to {end - 1} ({size_text(end - start)})"
    if most and len(ranges) > most:
        yield f"  and {len(ranges) - most:,} more; --json lists them"


def _written(report: Report) -> str:
    size, stored = report.size or 0, report.stored_size or 0
    added = stored - size * (report.form == "container")
    share = f" ({added / size:.1%})" if size > added else ""
    target = printable(report.sidecar or report.output or "")
    return f"{size_text(size)} protected by {size_text(added)} of parity{share} in {target}"


def too_large_lines(folder: str, paths: Sequence[str]) -> Iterator[str]:
    if paths:
        yield f"  {counted(len(paths), 'file')} too large to come back if lost whole:"
        yield from (f"    {printable(below(folder, path))}" for path in paths[:_MOST_RANGES])
    if len(paths) > _MOST_RANGES:
        yield f"    and {len(paths) - _MOST_RANGES:,} more; --json lists them"


def _survival(report: Report) -> Iterator[str]:
    if report.longest_burst is not None and report.size:
        loss = (
            f"{size_text(report.longest_burst)} in a row"
            if report.longest_burst >= min(report.size, 4096)
            else "4 KiB sector"
        )
        yield f"  survives the loss of any {loss}"
        yield from too_large_lines(report.path, report.too_large)


def _damage(report: Report) -> str:
    parts = []
    if report.damaged:
        parts.append(f"{counted(len(report.damaged), 'damaged range')}, {size_text(report.damaged_bytes)}")
    if report.damaged_parity_bytes:
        parts.append(f"{size_text(report.damaged_parity_bytes)} of parity and metadata damaged")
    if report.shifted:
        parts.append("bytes have shifted")
    return "; ".join(parts) or "damaged"


def _margin(report: Report) -> str:
    if not report.parity_used:
        return ""
    return f", worst column uses {report.parity_used} of {counted(report.parity_symbols, 'parity symbol')}"


def _file_lines(args: argparse.Namespace, report: Report) -> Iterator[str]:
    status, name = report.status, printable(report.path)
    output = f"; written to {printable(report.output)}" if report.output else ""
    yield (
        f"{name}: "
        + {
            Status.PROTECTED: _written(report),
            Status.INTACT: f"intact{output}",
            Status.CHANGED: "edited since it was protected: it has other content under a new mtime",
            Status.DOUBTFUL: f"edited or damaged: {REASONS[report.doubt] if report.doubt else ''}",
            Status.UNDONE: "undone",
            Status.SKIPPED: "skipped",
            Status.REPAIRABLE: f"{_damage(report)}; repairable{_margin(report)}",
            Status.REPAIRED: f"{_damage(report)}; repaired{_margin(report)}{output}",
            Status.UNRECOVERABLE: f"{_damage(report)}; beyond repair{output.replace('written', 'salvaged')}",
        }[status]
    )
    yield from _survival(report)
    yield from (f"  {notice}" for notice in report.notices)
    if status == Status.REPAIRABLE:
        yield from _ranges("damaged", report.damaged)
    elif status == Status.UNRECOVERABLE:
        most = None if report.output else _MOST_RANGES
        yield from _ranges("unproved", report.unproved, most)
        if report.lost != report.unproved:
            yield from _ranges("of that, failing their checksums", report.lost, most)
    yield from (f"  {line}" for line in file_advice(args, report))


def _parity_lines(args: argparse.Namespace, report: Report) -> Iterator[str]:
    found = "intact" if report.ok else f"{size_text(report.damaged_parity_bytes)} damaged"
    yield f"{printable(report.sidecar or '')}: {found}; the data has not been read"
    yield from (f"  {notice}" for notice in report.notices)
    if not report.ok:
        yield f"  with the data at hand, run: {command(args, report, 'repair')}"


def _entry_line(report: Report, file: FileReport) -> str:
    fate = {
        Status.REPAIRED: ", restored" if file.state != FileState.DAMAGED else ", repaired",
        Status.UNRECOVERABLE: ", beyond repair",
        Status.PROTECTED: _TAKEN.get(file.state, ""),
        Status.ERROR: ", not restored" * (file.state != FileState.UNREADABLE),
    }.get(file.status, "")
    path = printable(below(report.path, file.path))
    like, why = printable(below(report.path, file.resembles or "")), ""
    if file.doubt and file.status == Status.DOUBTFUL:
        why = f" ({REASONS[file.doubt].format(like)})"
    elif file.resembles and file.status == Status.REPAIRED:
        why = f" (to the content of {like})"
    return (
        f"{file.state}{fate}: {path}" + (f" -> {printable(file.renamed_to)}" if file.renamed_to else "") + why
    )


def _folder_lines(args: argparse.Namespace, report: Report) -> Iterator[str]:
    stopping = stopping_an_update(report)
    for file in report.files:
        yield _entry_line(report, file)
        yield from (f"  {line}" for line in advice_on(args, report, file, stopping))
    yield from report.notices
    states = Counter(
        (file.status == Status.PROTECTED and _TAKEN.get(file.state, "")[2:]) or file.state
        for file in report.files
    )
    counts = [
        f"{states[state]:,} {state}" for state in (*FileState, "accepted", "forgotten") if states[state]
    ]
    if report.status == Status.PROTECTED:
        taken = f"updated ({', '.join(counts)})" if counts else "updated"
        lead = taken if args.command == "update" else counted(report.intact_files, "file")
        yield f"{printable(report.path)}: {lead}, {_written(report)}"
        yield from _survival(report)
        return
    intact = "unchanged" if args.command == "update" else "intact"
    parts = [
        *[f"{counted(report.intact_files, 'file')} {intact}"] * (report.checkable_bytes is None),
        *counts,
    ]
    if report.damaged_parity_bytes:
        parts.append("sidecar damaged")
    repaired = "; damage repaired" * any(file.status == Status.REPAIRED for file in report.files)
    verdict = {
        Status.REPAIRED: "; repaired",
        Status.REPAIRABLE: f"; repairable{_margin(report)}; run: {command(args, report, 'repair')}",
        Status.CHANGED: f"{repaired}; to keep the changes: {command(args, report, 'update')}",
        Status.UNRECOVERABLE: "; not all can be repaired",
        Status.ERROR: "; not all could be read or written",
        Status.DOUBTFUL: f"{repaired}; not all can be told from damage",
    }.get(report.status, "")
    if (
        report.status == Status.REPAIRABLE
        and not report.damaged_parity_bytes
        and needing_another_system(report)
    ):
        verdict = "; repairable, but not on this system"
    if args.command == "update" and report.status in (Status.INTACT, Status.CHANGED):
        verdict = "; nothing to take in" if report.ok else ""
    output = f"; written to {printable(report.output)}" if report.output else ""
    name = below(report.path, report.member) if report.member else report.path
    yield f"{printable(name)}: {', '.join(parts)}{verdict}{output}"
    if not report.output:
        yield from (f"  {line}" for line in folder_advice(args, report, stopping))
