"""Everything that programs may rely on, held against fixtures/surface.txt, which never changes.

After adding to it on purpose: python tests/test_surface.py > fixtures/surface-added.txt
"""

import argparse
import ast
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


def pinned(name):
    return (Path(__file__).parent.parent / "fixtures" / name).read_text().splitlines()


def added():
    released = set(pinned("surface.txt"))
    return [line for line in surface() if line not in released]


def parameters(line):
    """The name of a function or class; its positional and keyword-only parameters, with defaults."""
    name, _, listed = line.partition("(")
    given = ast.parse(f"def f({listed}: pass").body[0].args
    defaults = [None] * (len(given.args) - len(given.defaults)) + given.defaults
    shown = lambda names, values: [(a.arg, b and ast.dump(b)) for a, b in zip(names, values, strict=True)]  # noqa: E731
    return name, shown(given.args, defaults), shown(given.kwonlyargs, given.kw_defaults)


def extends(new, old):
    """Whether every call that `old` took means the same to `new`."""
    if "(" not in old or not new.startswith(old.partition("(")[0] + "("):
        return False
    (_, *was), (_, *now) = parameters(old), parameters(new)
    extra = {*now[0], *now[1]} - {*was[0], *was[1]}
    return now[0][: len(was[0])] == was[0] and set(was[1]) <= set(now[1]) and all(value for _, value in extra)


def test_what_was_released_still_holds():
    now = surface()
    gone = [old for old in pinned("surface.txt") if old not in now]
    assert [old for old in gone if not any(extends(new, old) for new in now)] == []


def test_a_signature_may_gain_only_options():
    old = "f(a, b=1, *, c=2)"
    assert extends("f(a, b=1, x=0, *, y=0, c=2)", old)
    for new in ("f(a, x=0, b=1, *, c=2)", "f(a, b=2, *, c=2)", "f(a, b=1, *, c=2, y)", "f(a, b=1)", "g(a)"):
        assert not extends(new, old)


def test_nothing_has_become_public_by_accident():
    assert added() == pinned("surface-added.txt")


if __name__ == "__main__":
    print(*(f"{line}\n" for line in added()), sep="", end="")
