"""The entry point. Commands import what they need when they run, so that `--help` is instant."""

from __future__ import annotations

import argparse
import contextlib
import gc
import io
import os
import signal
import sys
import time
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from typing import NoReturn

import eccstream
from eccstream.cli.options import Command, count
from eccstream.cli.output import fail, say, warn
from eccstream.errors import Error, UsageError, as_error

_MODULES = {
    **dict.fromkeys(("protect", "verify", "repair", "update", "undo"), "paths"),
    **dict.fromkeys(("encode", "decode"), "streams"),
    **{name: name for name in ("info", "list", "codecs", "damage", "simulate")},
}
"""Each command, and the module of this package that registers it."""
_COLUMNS = 80
_DEAF_SECONDS = 0.5
_EXIT_CODES = """exit codes:
  0  intact, or fully repaired       3  damaged beyond repair
  1  repairable, or in doubt         4  could not run
  2  wrong usage                     5  changed on purpose since it was protected"""


def _help_width() -> int:
    """What argparse would choose. It asks shutil, which loads three compressors, on every start."""
    with contextlib.suppress(KeyError, ValueError):
        if (columns := int(os.environ["COLUMNS"])) > 0:
            return columns - 2
    with contextlib.suppress(OSError, ValueError):
        return (os.get_terminal_size().columns or _COLUMNS) - 2
    return _COLUMNS - 2


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see {self.prog} --help")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from eccstream import kernel

        say(f"eccstream {eccstream.__version__} (kernel: {kernel.name()})")
        parser.exit()


class _Completion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *given: object, **_: object) -> None:
        import shtab

        print(shtab.complete(parser, str(given[1])))
        parser.exit()


def build_parser(wanted: str | None = None) -> argparse.ArgumentParser:
    """Given a command, only that one is set up, which is quicker."""
    width = _help_width()
    parser = _Parser(
        prog="eccstream",
        description="Protect files, folders and streams against bit rot, bursts and lost sectors.",
        epilog=_EXIT_CODES,
        formatter_class=partial(argparse.RawDescriptionHelpFormatter, width=width),
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and the kernel in use")
    parser.add_argument(
        "--completion", action=_Completion, choices=("bash", "zsh"), help="print a shell's completion script"
    )
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True, title="commands")

    def add(name: str, summary: str, run: Command) -> argparse.ArgumentParser:
        command = commands.add_parser(
            name,
            help=summary,
            description=summary,
            formatter_class=partial(argparse.HelpFormatter, width=width),
            allow_abbrev=False,
        )
        command.set_defaults(run=run)
        common = command.add_argument_group("on every command")
        common.add_argument("--json", action="store_true", help="print results and errors as JSON")
        common.add_argument("-q", "--quiet", action="store_true", help="print only what needs attention")
        common.add_argument("-j", "--threads", type=count, metavar="THREADS", help="default: all cores")
        return command

    for name in [wanted] if wanted in _MODULES else _MODULES:
        import_module(f"eccstream.cli.{_MODULES[name]}").register(add, name)
    return parser


def _parse(words: Sequence[str]) -> argparse.Namespace:
    """As argparse does, but options may also stand between paths."""
    parser = build_parser(next(iter(words), None))
    if not words:
        parser.print_help(sys.stderr)
        parser.exit(UsageError.exit_code)
    args, extra = parser.parse_known_args(words)
    plain = extra.index("--") if "--" in extra else len(extra)
    if extra and (not hasattr(args, "paths") or any(word.startswith("-") for word in extra[:plain])):
        raise UsageError(f"unrecognized arguments: {' '.join(extra)}; see eccstream {args.command} --help")
    if extra:
        args.paths += extra[:plain] + extra[plain + 1 :]
    if os.name == "nt":
        from eccstream.cli.wildcards import expand

        expand(args)
    return args


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which cleans up as Ctrl-C does."""


class _Interrupts:
    """A signal handler. One that comes right after another is dropped: it would cut the cleaning up short."""

    def __init__(self) -> None:
        self._deaf_until = 0.0

    def __call__(self, number: int, _: object) -> None:
        if (now := time.monotonic()) >= self._deaf_until:
            self._deaf_until = now + _DEAF_SECONDS
            raise _Terminated if number == signal.SIGTERM else KeyboardInterrupt


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    options = words[: words.index("--")] if "--" in words else words
    args = argparse.Namespace(command=next(iter(words), None), json="--json" in options)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: warn(f"warning: {message}")
        try:
            args = _parse(words)
            return int(args.run(args))
        except KeyboardInterrupt as stop:
            error = Error("interrupted")
            error.kind = "interrupted"
            error.exit_code = 128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT)
        except BrokenPipeError:
            error, args.json = Error("cannot print: the pipe was closed"), False
        except Exception as failure:
            error = as_error(failure)
        with contextlib.suppress(OSError):
            fail(args, error)
        return error.exit_code


def _print_utf8() -> None:
    """Windows gives a pipe or a file a code page, which lacks the letters of most names."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and not os.environ.get("PYTHONIOENCODING"):
            stream.reconfigure(encoding="utf-8", errors=stream.errors)


def run() -> NoReturn:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # We use no BLAS, and its threads are slow to start.
    signal.signal(signal.SIGTERM, interrupts := _Interrupts())
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # A background job ignores it.
        signal.signal(signal.SIGINT, interrupts)
    gc.set_threshold(50_000, 100)  # Imports and manifests make many objects and no garbage.
    vars(argparse)["_"] = lambda text: text  # It would search the disk for a translation of each phrase.
    if os.name == "nt":
        _print_utf8()
    code = main()
    gc.freeze()
    try:
        if sys.stdout:
            sys.stdout.flush()
    except OSError:  # Python would report this again on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = code or Error.exit_code
    sys.exit(code)
