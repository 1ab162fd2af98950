"""The findings in a folder, as a report."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from eccstream.engine.file.report import RUN_UPDATE
from eccstream.engine.file.verdict import Clock, read_clock
from eccstream.engine.folder.candidates import folders_above, name_in
from eccstream.engine.folder.findings import Choice, Findings, is_below, is_suspect
from eccstream.engine.folder.on_disk import kind_of
from eccstream.engine.folder.verdicts import Finding
from eccstream.engine.recover.tally import Tally
from eccstream.engine.reports import Doubt, FileReport, FileState, Report, Status, worst_status
from eccstream.engine.stripe.erased import worst_column
from eccstream.errors import StorageError
from eccstream.format.layout import CELL
from eccstream.format.manifest import Entry, Kind, folder_of
from eccstream.storage.listing import Listing, full_path
from eccstream.storage.medium import is_medium_error, is_name_refused
from eccstream.storage.ranges import Range, merge
from eccstream.text import counted, decoded, printable

_UNMOUNTED = "is the right disk mounted? Most of what was protected here is gone or changed"


def listing_notices(listing: Listing) -> list[str]:
    skipped = [
        f"skipped {printable(decoded(path))}: not a file, folder or link" for path in sorted(listing.special)
    ]
    return skipped + [
        f"warning: cannot look into {printable(decoded(path) or '.')}: {error.strerror}"
        + "; repair -o can write what it held to another disk" * is_medium_error(error)
        + "; this system refuses the name, so use or rename it on one that does not" * is_name_refused(error)
        for path, error in sorted(listing.failed.items())
    ]


def _in_hollow_folders(findings: Findings) -> set[bytes]:
    """What is missing from folders that stand empty, as a mount point does, and mostly cannot come back.

    Restoring the rest would build a skeleton beneath the disk that belongs there.
    """
    missing = [one.entry for one in findings.verdicts if one.entry and one.state == FileState.MISSING]
    if not missing or findings.folder.protected.member:
        return set()
    found = findings.folder.disk.listing.found
    inhabited = {folder_of(path) for path in found if name_in(path) != b"lost+found"}
    homes = {
        entry.path: next((one for one in folders_above(entry.path) if one in found), b"") for entry in missing
    }
    balance = Counter[bytes]()
    for entry in missing:
        balance[homes[entry.path]] += entry.size if entry.path in findings.hopeless else -entry.size
    return {path for path, home in homes.items() if home not in inhabited and balance[home] > 0}


def statuses_of(findings: Findings, reverted: Choice | None = None) -> Iterator[tuple[Finding, Status]]:
    """What a repair can do about each verdict. It has been told to put back those that are `reverted`."""
    hollow = _in_hollow_folders(findings)
    for one in findings.verdicts:
        possible = (
            Status.UNRECOVERABLE if one.entry and one.entry.path in findings.hopeless else Status.REPAIRABLE
        )
        if reverted and reverted(one):
            yield one, possible
        elif one.path in hollow and possible == Status.REPAIRABLE and one.doubt != Doubt.NO_FOLDER:
            yield one._replace(doubt=Doubt.MOST_CHANGED), Status.DOUBTFUL
        elif one.state == FileState.DOUBTFUL or one.doubt == Doubt.NO_FOLDER:
            yield one, Status.DOUBTFUL
        elif is_suspect(one):
            yield one, possible
        else:
            yield one, Status.ERROR if one.state == FileState.UNREADABLE else Status.CHANGED


def shown(path: bytes, kind: Kind) -> str:
    return decoded(path) + "/" * (kind == Kind.FOLDER)


def _file_report(findings: Findings, one: Finding, status: Status) -> FileReport:
    entry, found = one.entry, findings.folder.disk.listing.found
    kind = entry.kind if entry else kind_of(found[one.path])
    moved_to = shown(one.at, kind) if one.at and one.at != one.path else None
    restorable = entry.path not in findings.hopeless if entry and entry.path in findings.tried else None
    if one.state == FileState.DOUBTFUL and one.at is None:
        restorable = False  # Something else has taken its place.
    like = decoded(entry.path) if entry and one.doubt == Doubt.LOOKALIKE else None
    return FileReport(shown(one.path, kind), one.state, status, moved_to, one.doubt, restorable, like)


def _tally(findings: Findings, statuses: Sequence[tuple[Finding, Status]]) -> Tally:
    suffered = (Status.REPAIRABLE, Status.REPAIRED, Status.UNRECOVERABLE, Status.ERROR)
    damaged = {
        one.entry.offset
        for one, status in statuses
        if one.entry and one.entry.size and status in suffered and one.state != FileState.UNREADABLE
    }
    return findings.damage.tally(lambda entry: entry.offset in damaged)


def _margin_notices(findings: Findings, statuses: Sequence[tuple[Finding, Status]]) -> Iterator[str]:
    """Until they are taken in, changes count as losses, and leave that much less for decay."""
    pending = {
        one.entry.offset
        for one, status in statuses
        if one.entry and one.entry.size and one.state != FileState.DAMAGED and status != Status.REPAIRED
    }
    erased: defaultdict[int, list[Range]] = defaultdict(list)
    for one in findings.damage.pieces.values():
        if one.piece.entry.offset in pending:
            erased[one.piece.stripe] += one.piece.addresses(one.ranges)
    layouts = {
        index: stripe.layout for index, stripe in findings.folder.sidecar.stripes.items() if index in erased
    }
    worst = max(
        (worst_column(merge(erased[index]), one.shard) / one.code.checks for index, one in layouts.items()),
        default=0,
    )
    if worst >= 0.5:
        share = "all" if worst >= 1 else f"{worst:.0%}"
        yield (
            f"warning: files that are changed or gone use up {share} of the parity that they share with "
            "others; run update if the changes were meant"
        )


def _notices(
    findings: Findings, statuses: Sequence[tuple[Finding, Status]], entries: Sequence[Entry]
) -> Iterator[str]:
    listing, changed = findings.folder.disk.listing, {one.path for one, _ in statuses}
    yield from listing_notices(listing)
    for path, lender in findings.lenders.items():
        new, old = (printable(full_path(findings.folder.root, one)) for one in (lender, path))
        if path in changed:
            yield f"{new} holds content of {old}; unless it is an edit, it can go once that is back"
    if any(one.doubt == Doubt.MOST_CHANGED and one.state == FileState.MISSING for one, _ in statuses):
        if not any(map(is_medium_error, listing.failed.values())):
            yield f"warning: {_UNMOUNTED}"
    else:
        yield from _margin_notices(findings, statuses)
    retimed = sum(
        entry.path not in changed and read_clock(entry.mtime_ns, found.mtime_ns) != Clock.SAME
        for entry in entries
        if (found := listing.found.get(entry.path)) and found.mtime_ns != entry.mtime_ns
    )
    if retimed and not any(one.doubt == Doubt.COPIED for one, _ in statuses):
        yield f"warning: {counted(retimed, 'intact file')} with a new mtime; {RUN_UPDATE}"


def folder_report(
    findings: Findings, statuses: Sequence[tuple[Finding, Status]], sidecar_repaired: bool = False
) -> Report:
    folder, member = findings.folder, findings.folder.protected.member
    entries = [one for one in folder.manifest.entries if one.kind == Kind.FILE]
    if member:
        entries = [one for one in entries if is_below(one.path, member)]
    overall, notices = {status for _, status in statuses}, list(_notices(findings, statuses, entries))
    if any(one.at and one.entry and one.at != one.entry.path for one, _ in statuses):
        overall.add(Status.CHANGED)
    if sidecar_repaired:
        overall.add(Status.REPAIRED)
        notices += ["the sidecar has been mended"] * (worst_status(overall) != Status.REPAIRED)
    elif findings.sidecar_damaged and findings.damage.parity_lost:
        notices.append("the sidecar is damaged too, and cannot be mended from the files as they are now")
    elif findings.sidecar_damaged:
        overall.add(Status.REPAIRABLE)
    code = next((stripe.layout.code for stripe in folder.sidecar.stripes.values()), None)
    report = Report(folder.root, worst_status(overall), "tree", folder.protected.catalog.source.name)
    tally, changed = _tally(findings, statuses), {one.path for one, _ in statuses}
    return replace(
        tally.into(report),
        codec=folder.manifest.spec,
        size=folder.manifest.data_size,
        stored_size=folder.sidecar.stored_size,
        damaged_parity_bytes=max(tally.parity_bytes + folder.sidecar.spoiled, CELL)
        * findings.sidecar_damaged,
        parity_symbols=code.checks if code else 0,
        intact_files=sum(entry.path not in changed for entry in entries),
        files=tuple(_file_report(findings, *one) for one in statuses),
        notices=tuple(notices),
        member=decoded(member) if member else None,
    )


def with_errors(report: Report, errors: Sequence[StorageError]) -> Report:
    """One file that cannot be written does not hide what happened to the others."""
    status = worst_status([report.status, Status.ERROR]) if errors else report.status
    return replace(report, status=status, notices=(*map(str, errors), *report.notices))
