"""The commands that take any number of paths: protect, verify, repair, update and undo."""

from __future__ import annotations

import argparse
from collections.abc import Generator
from contextlib import closing
from typing import Any

import eccstream
from eccstream.cli.options import AddCommand, add_aids, add_base, add_force, add_path, add_scheme, add_sidecar
from eccstream.cli.output import progress_bar, say
from eccstream.cli.streams import data_input, data_output
from eccstream.errors import UsageError

_PROTECTED = "a protected file or folder, a part of such a folder, a sidecar, a container, or a PAR2 set"


def register(add: AddCommand, name: str) -> None:
    summary, what, add_options = _COMMANDS[name]
    parser = add(name, summary, _run)
    add_path(parser, "paths", nargs="+", metavar="PATH", help=what)
    add_sidecar(parser)
    if name != "undo":
        parser.add_argument(
            "--cluster", metavar="ADDRESS", help="hand the paths to this dask scheduler's workers"
        )
    add_options(parser)


def _add_cached(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cached", action="store_true", help="trust the page cache; by default the disk itself is read"
    )


def _add_exclude(parser: argparse.ArgumentParser) -> None:
    exclude = "leave out of a folder, from now on; repeatable"
    parser.add_argument("--exclude", action="append", default=[], metavar="GLOB", help=exclude)


def _for_protect(parser: argparse.ArgumentParser) -> None:
    add_scheme(parser, "all")
    add_force(parser, "replace an existing sidecar, without checking for damage")
    _add_exclude(parser)


def _for_verify(parser: argparse.ArgumentParser) -> None:
    _add_cached(parser)
    parser.add_argument(
        "--parity-only", action="store_true", help="check the sidecar alone; the data may be offline"
    )
    budget = "check only what has gone longest unchecked: a share such as 10%%, or for a time such as 2h"
    parser.add_argument("--budget", metavar="SHARE|TIME", help=budget)
    add_path(
        parser, "--state", metavar="FILE", help="where --budget notes its checks (default: in XDG_STATE_HOME)"
    )
    add_base(parser)


def _for_repair(parser: argparse.ArgumentParser) -> None:
    _add_cached(parser)
    add_path(parser, "-o", "--output", metavar="OUT", help="write a repaired copy, and leave PATH as it is")
    add_aids(parser)
    add_force(parser, "revert files that are edited or in doubt too; with -o, replace OUT")
    parser.add_argument(
        "--restore-names", action="store_true", help="give misnamed files their protected names back"
    )
    add_base(parser)


def _for_update(parser: argparse.ArgumentParser) -> None:
    _add_exclude(parser)
    parser.add_argument("--prune", action="store_true", help="forget files that are missing")
    parser.add_argument("--repack", action="store_true", help="verify everything, then lay it out afresh")
    add_scheme(parser, "as it was", repacking=True)
    accept = "take this file as it is, even if it is damaged, in doubt or missing; repeatable"
    add_path(parser, "--accept", action="append", default=[], metavar="FILE", help=accept)
    add_force(parser, "go on although mtimes have been reset, or most files are gone or changed")


_COMMANDS = {
    "protect": ("write parity for files or folders, beside them", "a file or a folder", _for_protect),
    "verify": ("check for damage, and whether it can be repaired; write nothing", _PROTECTED, _for_verify),
    "repair": ("mend damage, in the data and in its parity", _PROTECTED, _for_repair),
    "update": ("take edits, renames and new files into a sidecar", "a protected file or folder", _for_update),
    "undo": ("take back the last repair or update", _PROTECTED, add_base),
}


def _options(args: argparse.Namespace) -> dict[str, Any]:
    names = (
        "sidecar",
        "sidecar_dir",
        "parity_only",
        "budget",
        "state",
        "threads",
        "force",
        "redundancy",
        "codec",
        "span",
        "exclude",
        "copies",
        "salvage",
        "cached",
        "base",
        "restore_names",
        "prune",
        "repack",
        "accept",
    )
    options = {name: getattr(args, name) for name in names if hasattr(args, name)}
    if args.command == "repair":
        options.update(map_file=args.map, output=data_output(args, args.output))
    elif args.command == "protect":
        options["sidecar"] = data_output(args, args.sidecar)
    return options


def _reports(args: argparse.Namespace) -> Generator[eccstream.Report, None, None]:
    from eccstream.engine.batch import refuse_single_path_options, run_here

    verb, options = getattr(eccstream, args.command), _options(args)
    if hasattr(args, "base") and not (args.sidecar or args.sidecar_dir):
        from eccstream.par2.finding import one_for_each_set

        args.paths = one_for_each_set(args.paths)
    if args.command == "undo":
        yield from verb(args.paths, sidecar=args.sidecar, sidecar_dir=args.sidecar_dir, base=args.base)
        return
    if options.get("budget") is not None:
        if args.cluster:
            raise UsageError("--budget is spent on one machine, and does not go with --cluster")
        with progress_bar(args, "verify") as progress:
            reports = verb(list(map(data_input, args.paths)), progress=progress, **options)
        yield from reports
        return
    if args.cluster:
        from eccstream.cli.cluster import cluster

        with cluster(args.cluster) as executor:
            yield from verb(args.paths, executor=executor, **options)
        return
    refuse_single_path_options(len(args.paths), options)

    def alone(path: Any) -> eccstream.Report:
        with progress_bar(args, path) as progress:
            reports: list[eccstream.Report] = verb([data_input(path)], progress=progress, **options)
        return reports[0]

    # A dash is standard input, even if a file has that name.
    yield from map(alone, args.paths) if "-" in args.paths else run_here(verb, args.paths, options, alone)


def _run(args: argparse.Namespace) -> int:
    from eccstream.cli.report import show
    from eccstream.engine.reports import worst_exit_code

    codes, covered = [], []
    with closing(_reports(args)) as reports:
        for report in reports:
            show(args, report)
            codes.append(report.exit_code)
            covered += [report] * (report.checkable_bytes is not None)
    if len(covered) > 1 and not (args.quiet or args.json):
        from eccstream.cli.coverage import coverage

        say(f"in all: {coverage(covered)}")
    return worst_exit_code(codes)
