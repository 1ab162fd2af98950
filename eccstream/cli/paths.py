"""The commands that take any number of paths: protect, verify, repair, update and undo."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from typing import Any

import eccstream
from eccstream.cli.options import AddCommand, add_aids, add_base, add_force, add_path, add_scheme, add_sidecar
from eccstream.cli.output import progress_bar, say
from eccstream.cli.streams import data_input, data_output
from eccstream.errors import UsageError


def register(add: AddCommand) -> None:
    def command(name: str, summary: str, what: str) -> argparse.ArgumentParser:
        parser = add(name, summary, _run)
        add_path(parser, "paths", nargs="+", metavar="PATH", help=what)
        add_sidecar(parser)
        if name != "undo":
            parser.add_argument(
                "--cluster", metavar="ADDRESS", help="hand the paths to this dask scheduler's workers"
            )
        return parser

    protected = "a protected file or folder, a part of such a folder, a sidecar, a container, or a PAR2 set"
    protect = command("protect", "write parity for files or folders, beside them", "a file or a folder")
    add_scheme(protect, "all")
    add_force(protect, "replace an existing sidecar, without checking for damage")
    verify = command("verify", "check for damage, and whether it can be repaired; write nothing", protected)
    repair = command("repair", "mend damage, in the data and in its parity", protected)
    for parser in (verify, repair):
        parser.add_argument(
            "--cached", action="store_true", help="trust the page cache; by default the disk itself is read"
        )
    verify.add_argument(
        "--parity-only", action="store_true", help="check the sidecar alone; the data may be offline"
    )
    budget = "check only what has gone longest unchecked: a share such as 10%%, or for a time such as 2h"
    verify.add_argument("--budget", metavar="SHARE|TIME", help=budget)
    add_path(
        verify, "--state", metavar="FILE", help="where --budget notes its checks (default: in XDG_STATE_HOME)"
    )
    add_path(repair, "-o", "--output", metavar="OUT", help="write a repaired copy, and leave PATH as it is")
    add_aids(repair)
    add_force(repair, "revert files that are edited or in doubt too; with -o, replace OUT")
    repair.add_argument(
        "--restore-names", action="store_true", help="give misnamed files their protected names back"
    )
    update = command(
        "update", "take edits, renames and new files into a sidecar", "a protected file or folder"
    )
    for parser in (protect, update):
        parser.add_argument(
            "--exclude",
            action="append",
            default=[],
            metavar="GLOB",
            help="leave out of a folder, from now on; repeatable",
        )
    update.add_argument("--prune", action="store_true", help="forget files that are missing")
    update.add_argument("--repack", action="store_true", help="verify everything, then lay it out afresh")
    add_scheme(update, "as it was", repacking=True)
    accept = "take this file as it is, even if it is damaged, in doubt or missing; repeatable"
    add_path(update, "--accept", action="append", default=[], metavar="FILE", help=accept)
    add_force(update, "go on although mtimes have been reset, or most files are gone or changed")
    undo = command("undo", "take back the last repair or update", protected)
    for parser in (verify, repair, undo):
        add_base(parser)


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


def _reports(args: argparse.Namespace) -> Iterator[eccstream.Report]:
    from eccstream.engine.batch import refuse_single_path_options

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
    for path in args.paths:
        with progress_bar(args, path) as progress:
            [report] = verb([data_input(path)], progress=progress, **options)
        yield report


def _run(args: argparse.Namespace) -> int:
    from eccstream.cli.report import show
    from eccstream.engine.reports import worst_exit_code

    codes, covered = [], []
    for report in _reports(args):
        show(args, report)
        codes.append(report.exit_code)
        covered += [report] * (report.checkable_bytes is not None)
    if len(covered) > 1 and not (args.quiet or args.json):
        from eccstream.cli.coverage import coverage

        say(f"in all: {coverage(covered)}")
    return worst_exit_code(codes)
