"""The entry point. Commands import what they need when they run, so that `--help` is instant."""

from __future__ import annotations

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from eccstream.cli import codecs, damage, simulate
from eccstream.cli.options import Command, count
from eccstream.cli.output import emit_json, warn
from eccstream.errors import Error


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="eccstream")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def add(name: str, summary: str, run: Command) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.set_defaults(run=run)
        common = command.add_argument_group("on every command")
        common.add_argument("--json", action="store_true", help="print results and errors as JSON")
        common.add_argument("-q", "--quiet", action="store_true", help="print only what needs attention")
        common.add_argument("-j", "--threads", type=count, metavar="THREADS", help="default: all cores")
        return command

    for family in (codecs, damage, simulate):
        family.register(add)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    warnings.showwarning = lambda message, *_, **__: warn(f"warning: {message}")
    try:
        return int(args.run(args))
    except Error as error:
        if args.json:
            emit_json(args.command, {"error": {"kind": error.kind, "message": str(error)}})
        else:
            warn(str(error))
        return error.exit_code


def run() -> NoReturn:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.exit(main())
