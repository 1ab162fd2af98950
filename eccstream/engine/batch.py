"""One verb over many paths, here or on an executor. A path that fails becomes a report."""

from __future__ import annotations

import os
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from eccstream.engine.reports import Report, Status
from eccstream.errors import Error, UsageError, as_error
from eccstream.storage.opening import Target, is_path, name_of
from eccstream.text import printable

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

Verb = Callable[..., Report]


def refuse_single_path_options(paths: int, options: Mapping[str, object]) -> None:
    if paths > 1 and any(options.get(key) for key in ("sidecar", "output", "copies", "map_file", "accept")):
        raise UsageError("--sidecar, -o, --from, --map and --accept go with a single PATH")


def _attempt(verb: Verb, target: Target, options: Mapping[str, object]) -> Report:
    try:
        return verb(target, **options)
    except Exception as error:
        return Report(name_of(target), Status.ERROR, error=as_error(error, name_of(target)))


def _attempt_from(folder: str, verb: Verb, target: Target, options: Mapping[str, Any]) -> Report:
    """A worker has a working folder of its own. Use ours, and leave no trace of that in the report."""
    prefix = os.path.join(folder, os.curdir, "")  # The dot tells it from a path that was given in full.

    def placed(value: Any) -> Any:
        return os.path.join(prefix, name_of(value)) if is_path(value) and value else value

    paths = {
        key: placed(options[key])
        for key in ("sidecar", "sidecar_dir", "output", "map_file", "base")
        if key in options
    }
    paths |= {key: [placed(one) for one in options[key]] for key in ("copies", "accept") if key in options}
    report = _attempt(verb, placed(target), {**options, **paths})
    return replace(
        report,
        path=report.path.removeprefix(prefix),
        sidecar=report.sidecar and report.sidecar.removeprefix(prefix),
        output=report.output and report.output.removeprefix(prefix),
        notices=tuple(notice.replace(printable(prefix), "") for notice in report.notices),
        error=report.error and type(report.error)(str(report.error).replace(printable(prefix), "")),
    )


def run_here(
    verb: Verb, targets: Sequence[Target], options: Mapping[str, Any], alone: Callable[[Target], Report]
) -> Generator[Report, None, None]:
    """The reports, in the order of the targets. `alone` does those that do not run side by side.

    A progress callback follows one path at a time, and can cancel it. So with one, all run alone. The first
    always does: it loads the modules, and meets any fault in the options.
    """
    threads = options.get("threads")
    several = threads is None or (isinstance(threads, int) and threads > 1)
    waits = verb.__name__ == "protect" or (verb.__name__ == "verify" and not options["cached"])
    if len(targets) > 2 and several and waits and not options.get("progress"):
        from eccstream.engine.small_paths import side_by_side

        yield alone(targets[0])
        yield from side_by_side(verb.__name__, targets[1:], options, partial(_attempt, verb), alone)
    else:
        yield from map(alone, targets)


def run_all(
    verb: Verb, targets: Sequence[Target], options: Mapping[str, Any], executor: Executor | None
) -> list[Report]:
    """The reports, in the order of the targets."""
    if executor is None:
        with closing(run_here(verb, targets, options, partial(_attempt, verb, options=options))) as reports:
            return list(reports)
    if options.get("codec"):
        from eccstream.codec.registry import portable_spec

        try:
            percent = None if isinstance(options["redundancy"], str) else options["redundancy"]
            options = {**options, "codec": portable_spec(options["codec"], percent)}
        except Error as error:
            return [Report(name_of(target), Status.ERROR, error=error) for target in targets]
    futures = [executor.submit(_attempt_from, os.getcwd(), verb, target, options) for target in targets]
    try:
        return [_collect(future, name_of(target)) for target, future in zip(targets, futures, strict=True)]
    finally:
        for future in futures:
            future.cancel()


def _collect(future: Future[Report], name: str) -> Report:
    try:
        return future.result()
    except Exception as error:
        cause = printable(f"{type(error).__name__}: {error}"[:200].removesuffix(": "))
        return Report(name, Status.ERROR, error=Error(f"{printable(name)}: no worker finished it: {cause}"))
