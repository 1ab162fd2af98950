"""Everything that programs may rely on, held against fixtures/surface.txt.

After adding to it on purpose: python tests/test_surface.py > fixtures/surface.txt
"""

import argparse
import contextlib
import dataclasses
import enum
import importlib
import inspect
import io
import json
import re
import tempfile
from pathlib import Path

import eccstream
from eccstream.cli.main import build_parser, main
from eccstream.codec import hooks

MODULES = ["eccstream", "eccstream.algebra", "eccstream.lab", "eccstream.plugin", "eccstream.testing"]
COMMANDS = [
    "protect tree",
    "verify tree",
    "update tree",
    "repair tree",
    "info tree",
    "encode tree/a -o a.ecs",
    "decode a.ecs",
    "verify absent",
    "codecs",
    "codecs hamming:n=7 --generator --parity-check --standard-array",
    "damage a -o b --burst 1 --bit-rate 0.1 --seed 1",
    "simulate -c hamming --blocks 8 --seed 1",
]


def signature(function):
    """Names, kinds and defaults. Annotations may be worded anew."""
    parameters = [
        one.replace(annotation=one.empty) for one in inspect.signature(function).parameters.values()
    ]
    return re.sub(r" at 0x\w+", "", str(inspect.Signature(parameters)))


def members(name, kind):
    if issubclass(kind, enum.Enum):
        yield from (f"{name}.{one.name} = {one.value!r}" for one in kind)
    elif issubclass(kind, Exception):
        bases = ", ".join(base.__name__ for base in kind.__bases__)
        yield f"{name}({bases}): {kind.kind}, exit {kind.exit_code}"
    else:
        yield name + ("" if getattr(kind, "_is_protocol", False) else signature(kind))
        fields = {one.name for one in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
        for member in sorted({*dir(kind), *fields}):
            value = inspect.getattr_static(kind, member, None)
            if not member.startswith("_") and value is not getattr(tuple, member, ...):
                method = inspect.isfunction(value) or isinstance(value, classmethod | staticmethod)
                yield f"{name}.{member}" + (signature(getattr(kind, member)) if method else "")


def python_surface():
    for module in map(importlib.import_module, MODULES):
        for attribute in sorted(module.__all__):
            name, value = f"{module.__name__}.{attribute}", getattr(module, attribute)
            if attribute != "Shards" and inspect.isclass(value):
                yield from members(name, value)
            else:
                yield name + (signature(value) if inspect.isfunction(value) else "")
    for name, value in vars(hooks).items():
        if hasattr(value, "eccstream_spec"):
            yield f"hook {name}{signature(value)}"


def flags(name, parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, inner in action.choices.items():
                yield from flags(f"{name} {command}", inner)
        else:
            takes = (
                " VALUE" * (action.nargs != 0)
                if action.option_strings
                else f"{action.metavar}{action.nargs or ''}"
            )
            yield f"{name} {'/'.join(action.option_strings)}{takes}"


def keys(value, prefix=""):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield prefix + key
            yield from keys(inner, f"{prefix}{key}.")
    elif isinstance(value, list):
        yield from (key for item in value for key in keys(item, prefix))


def json_surface():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("tree").mkdir()
        Path("tree/a").write_bytes(b"some data")
        for number, command in enumerate(COMMANDS):
            Path(f"tree/new{number}").touch()
            with contextlib.redirect_stdout(io.StringIO()) as output:
                code = main([*command.split(), "--json"])
            yield f"`{command}` exits {code}"
            yield from (f"`{command}` has {key}" for key in sorted(set(keys(json.loads(output.getvalue())))))


def surface():
    exits = (f"{status} exits {eccstream.Report('', status).exit_code}" for status in eccstream.Status)
    return [*python_surface(), *flags("eccstream", build_parser()), *exits, *json_surface()]


def test_the_public_surface_is_the_pinned_one():
    assert surface() == (Path(__file__).parent.parent / "fixtures/surface.txt").read_text().splitlines()


if __name__ == "__main__":
    print("\n".join(surface()))
