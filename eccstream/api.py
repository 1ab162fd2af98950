"""The verbs of the command line, as functions. They print nothing.

`protect`, `verify`, `repair`, `update` and `undo` take one path and return its report, raising `Error` if the
work cannot be done. Given a list of paths they return a list of reports, in which such a failure is a
report with `Status.ERROR`; `executor` then spreads the paths over its workers.
"""

# A str is a sequence too, so mypy sees the two forms of each verb as overlapping.
# mypy: disable-error-code="overload-overlap"

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypedDict, Unpack, overload

import eccstream
from eccstream.engine import verbs
from eccstream.engine.batch import Verb, refuse_single_path_options, run_all
from eccstream.engine.reports import Report, Status
from eccstream.engine.work import Progress, Work
from eccstream.errors import UnrecoverableError, UsageError
from eccstream.par2 import verbs as with_par2
from eccstream.storage.opening import Path, Target, is_path
from eccstream.text import printable

if TYPE_CHECKING:
    from concurrent.futures import Executor
    from datetime import timedelta


class _Common(TypedDict, total=False):
    sidecar: Target | None
    sidecar_dir: Path | None
    threads: int | None
    progress: Progress | None
    executor: Executor | None


class _Reading(_Common, total=False):
    cached: bool
    base: Path | None


class _Verify(_Reading, total=False):
    parity_only: bool
    budget: str | timedelta | None
    state: Path | None


class _Protect(_Common, total=False):
    redundancy: float | str | None
    codec: str
    span: int | str | None
    exclude: Sequence[str | bytes]
    force: bool


class _Repair(_Reading, total=False):
    output: Target | None
    copies: Sequence[Target]
    map_file: Path | None
    salvage: bool
    restore_names: bool
    force: bool


class _Update(_Common, total=False):
    accept: Sequence[Path] | Path
    exclude: Sequence[str | bytes]
    prune: bool
    repack: bool
    redundancy: float | str | None
    codec: str | None
    span: int | str | None
    force: bool


def _listed(values: Any) -> list[Any]:
    """One path or pattern stands for a list of one, not for a list of its characters."""
    if is_path(values) or hasattr(values, "read"):
        return [values]
    if not hasattr(values, "__iter__"):
        raise UsageError(f"expected a path or a list of them, not {values!r}")
    return list(values)


def _run(verb: Verb, path: Any, executor: Executor | None, **options: Any) -> Report | list[Report]:
    single = is_path(path) or hasattr(path, "read") or not hasattr(path, "__iter__")
    if single and executor is None:
        return verb(path, **options)
    targets = [path] if single else list(path)
    refuse_single_path_options(len(targets), options)
    if executor is not None:
        options["progress"] = None
    reports = run_all(verb, targets, options, executor)
    if single and reports[0].error:
        raise reports[0].error
    return reports[0] if single else reports


@overload
def protect(path: Target, **options: Unpack[_Protect]) -> Report: ...
@overload
def protect(path: Sequence[Target], **options: Unpack[_Protect]) -> list[Report]: ...
def protect(
    path: Target | Sequence[Target],
    *,
    sidecar: Target | None = None,
    sidecar_dir: Path | None = None,
    redundancy: float | str | None = None,
    codec: str = "rs",
    span: int | str | None = None,
    exclude: Sequence[str | bytes] = (),
    force: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
    executor: Executor | None = None,
) -> Report | list[Report]:
    """Write parity for a file or a folder to a sidecar, by default `PATH.ecc`. The path is only read.

    `redundancy` is a percentage; without it, a codec that can choose takes 10. Or it is the room to
    fill, as text such as "700M". `span` is the data that shares parity: a number of bytes, or by default
    "all".
    """
    scheme = {"redundancy": redundancy, "codec": codec, "span": span, "exclude": _listed(exclude)}
    return _run(
        verbs.protect,
        path,
        executor,
        sidecar=sidecar,
        sidecar_dir=sidecar_dir,
        force=force,
        threads=threads,
        progress=progress,
        **scheme,
    )


@overload
def verify(path: Target, **options: Unpack[_Verify]) -> Report: ...
@overload
def verify(path: Sequence[Target], **options: Unpack[_Verify]) -> list[Report]: ...
def verify(
    path: Target | Sequence[Target],
    *,
    sidecar: Target | None = None,
    sidecar_dir: Path | None = None,
    parity_only: bool = False,
    budget: str | timedelta | None = None,
    state: Path | None = None,
    cached: bool = False,
    base: Path | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    executor: Executor | None = None,
) -> Report | list[Report]:
    """Check a protected path, its sidecar, a container or a PAR2 set, and try a repair without writing.

    It is read from the medium. With `cached`, what the system has kept of it in memory will do.
    `parity_only` checks a sidecar by its own checksums, and needs no data.
    With a `budget`, such as "10%" or "2h", only what has gone longest unchecked is read, across all the
    paths. The file `state` remembers what that is.
    """
    options = {"base": base, "sidecar": sidecar, "sidecar_dir": sidecar_dir, "parity_only": parity_only}
    reading = {"cached": cached, "threads": threads, "progress": progress}
    if budget is None:
        if state is not None:
            raise UsageError("--state goes with --budget; without that, verify writes nothing")
        return _run(with_par2.verify, path, executor, **options, **reading)
    if executor is not None:
        raise UsageError("--budget is spent on one machine, and does not go with --cluster")
    targets = _listed(path)
    refuse_single_path_options(len(targets), options)
    reports = with_par2.verify_within(targets, budget, state, **options, **reading)
    if is_path(path) and reports[0].error:
        raise reports[0].error
    return reports[0] if is_path(path) else reports


@overload
def repair(path: Target, **options: Unpack[_Repair]) -> Report: ...
@overload
def repair(path: Sequence[Target], **options: Unpack[_Repair]) -> list[Report]: ...
def repair(
    path: Target | Sequence[Target],
    *,
    sidecar: Target | None = None,
    sidecar_dir: Path | None = None,
    base: Path | None = None,
    output: Target | None = None,
    copies: Sequence[Target] = (),
    map_file: Path | None = None,
    salvage: bool = False,
    cached: bool = False,
    restore_names: bool = False,
    force: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
    executor: Executor | None = None,
) -> Report | list[Report]:
    """Mend a protected path and its sidecar, or a container: in place, or as a copy in `output`.

    The same for a PAR2 set, whose data lies in `base` if not beside it.
    Damage beyond repair is a report, not an exception: look at `report.ok`.
    """
    aids = {"output": output, "copies": _listed(copies), "map_file": map_file, "salvage": salvage}
    return _run(
        with_par2.repair,
        path,
        executor,
        base=base,
        restore_names=restore_names,
        sidecar=sidecar,
        sidecar_dir=sidecar_dir,
        cached=cached,
        force=force,
        threads=threads,
        progress=progress,
        **aids,
    )


@overload
def update(path: Target, **options: Unpack[_Update]) -> Report: ...
@overload
def update(path: Sequence[Target], **options: Unpack[_Update]) -> list[Report]: ...
def update(
    path: Target | Sequence[Target],
    *,
    sidecar: Target | None = None,
    sidecar_dir: Path | None = None,
    accept: Sequence[Path] | Path = (),
    exclude: Sequence[str | bytes] = (),
    prune: bool = False,
    repack: bool = False,
    redundancy: float | str | None = None,
    codec: str | None = None,
    span: int | str | None = None,
    force: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
    executor: Executor | None = None,
) -> Report | list[Report]:
    """Take edits, renames and new files into a sidecar. On decay it writes nothing, and says so.

    `accept` names files that are to be taken as they are, although they are damaged, in doubt or missing.
    `exclude` adds patterns to those of a folder.
    `repack` verifies everything, and lays it out afresh, with any new `redundancy`, `codec` or `span`.
    """
    return _run(
        verbs.update,
        path,
        executor,
        sidecar=sidecar,
        sidecar_dir=sidecar_dir,
        accept=_listed(accept),
        exclude=_listed(exclude),
        prune=prune,
        repack=repack,
        redundancy=redundancy,
        codec=codec,
        span=span,
        force=force,
        threads=threads,
        progress=progress,
    )


@overload
def undo(
    path: Target, *, sidecar: Target | None = None, sidecar_dir: Path | None = None, base: Path | None = None
) -> Report: ...
@overload
def undo(
    path: Sequence[Target],
    *,
    sidecar: Target | None = None,
    sidecar_dir: Path | None = None,
    base: Path | None = None,
) -> list[Report]: ...
def undo(
    path: Target | Sequence[Target],
    *,
    sidecar: Target | None = None,
    sidecar_dir: Path | None = None,
    base: Path | None = None,
) -> Report | list[Report]:
    """Take back the last `repair` or `update` that wrote anything, unless the bytes have changed since."""
    return _run(with_par2.undo, path, None, sidecar=sidecar, sidecar_dir=sidecar_dir, base=base)


def encode(
    source: Target,
    output: Target | None = None,
    *,
    redundancy: float | str | None = None,
    codec: str = "rs",
    span: int | None = None,
    force: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Report:
    """Write data and parity into one container, by default `SOURCE.ecs`. File objects need not seek."""
    return verbs.encode(source, output, redundancy, codec, span, force, Work(threads, progress))


def decode(
    source: Target,
    output: Target | None = None,
    *,
    copies: Sequence[Target] = (),
    map_file: Path | None = None,
    salvage: bool = False,
    force: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Report:
    """Write the data of a container, mended if need be; by default to its name less `.ecs`.

    Raises `UnrecoverableError` beyond repair, unless `salvage` asks for the best that can be had.
    A file object has by then received only proved bytes, and a path has not been created.
    """
    report = verbs.decode(source, output, _listed(copies), map_file, salvage, force, Work(threads, progress))
    if report.status == Status.UNRECOVERABLE and not salvage:
        error = UnrecoverableError(f"{printable(report.path)}: damaged beyond repair")
        error.report = report
        raise error
    return report


def info(
    path: Target, *, sidecar: Target | None = None, sidecar_dir: Path | None = None, base: Path | None = None
) -> eccstream.Info:
    """What a protected path, its sidecar or a container is, and what it survives. Only headers are read."""
    return with_par2.info(path, sidecar, sidecar_dir, base)


def list_files(
    path: Target, *, sidecar: Target | None = None, sidecar_dir: Path | None = None, base: Path | None = None
) -> eccstream.Listing:
    """The files that a sidecar, a container or a PAR2 set protects, as it has recorded them."""
    return with_par2.list_files(path, sidecar, sidecar_dir, base)
