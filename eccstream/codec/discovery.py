"""Finding the plugin that offers a codec, while importing as little as possible."""

from __future__ import annotations

import functools
import importlib
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from eccstream.codec.family import Family, Number, Text
from eccstream.codec.spec import NAME
from eccstream_codecs import NAMES as BUNDLED

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

EXTENDED = Number("extended", "1 adds an overall parity shard to a binary code of odd distance", 0, 1)
"""The parameter that every family takes, and that none may declare."""


class Offer(NamedTuple):
    """A family, and the package that it came from: None if it is bundled."""

    family: Family
    package: str | None


def find(name: str) -> Offer | None:
    """The offer that owns a name. Third-party plugins are loaded one by one until it turns up.

    An entry point called like the codec goes first, so as a rule no other is imported.
    """
    if name in BUNDLED:
        return _bundled(name)
    for entry in sorted(_entry_points(), key=lambda entry: entry.name != name):
        for offer in _load(entry):
            if offer.family.name == name:
                return offer
    return None


def offers() -> Iterator[Offer]:
    """Every usable family, the bundled ones first. This loads every plugin."""
    yield from map(_bundled, BUNDLED)
    for entry in _entry_points():
        for offer in _load(entry):
            owner = find(offer.family.name)
            if owner is offer:
                yield offer
            elif owner:
                _warn(entry, f"its codec {offer.family.name} is ignored: {owner.package} has that name")


def names() -> list[str]:
    """The name of every usable family."""
    others = {offer.family.name for entry in _entry_points() for offer in _load(entry)}
    return [*BUNDLED, *sorted(others)]


@functools.cache
def _bundled(name: str) -> Offer:
    (family,) = _families(importlib.import_module(f"eccstream_codecs.{name}"))
    return Offer(family, None)


@functools.cache
def _entry_points() -> list[EntryPoint]:
    from importlib.metadata import entry_points

    from eccstream.codec.hooks import PROJECT

    try:
        return sorted(entry_points(group=PROJECT), key=lambda entry: (_package(entry), entry.name))
    except (OSError, TypeError, ValueError) as error:
        warnings.warn(
            f"no plugins are loaded: an installed package has broken metadata: {error}", stacklevel=1
        )
        return []


@functools.cache
def _load(entry: EntryPoint) -> list[Offer]:
    try:
        families = _families(entry.load())
    except (Exception, SystemExit) as error:
        _warn(entry, f"it is not loaded: {type(error).__name__}: {error}")
        return []
    for family in families:
        if family.name in BUNDLED:
            _warn(entry, f"its codec {family.name} is ignored: a bundled codec has that name")
    return [Offer(family, _package(entry)) for family in families if family.name not in BUNDLED]


def _families(plugin: object) -> list[Family]:
    """What one plugin offers. Each gets a manager of its own, so that it cannot wrap another's hook."""
    import pluggy

    from eccstream.codec import hooks

    manager = pluggy.PluginManager(hooks.PROJECT)
    manager.add_hookspecs(hooks)
    manager.register(plugin)
    manager.check_pending()
    results = manager.hook.eccstream_codecs()
    if not results:
        raise TypeError("it has no function eccstream_codecs that is marked @hookimpl and returns families")
    families = [f for result in results for f in ([result] if isinstance(result, Family) else result)]
    for family in families:
        _check(family)
    return families


def _check(family: object) -> None:
    if not isinstance(family, Family):
        raise TypeError(f"eccstream_codecs must return Family objects, not {type(family).__name__}")
    if not (isinstance(family.summary, str) and callable(family.build)):
        raise TypeError("a Family takes a name, a summary and a function, in this order")
    if not all(isinstance(parameter, Number | Text) for parameter in family.parameters):
        raise TypeError(f"the parameters of {family.name} must be Number or Text objects")
    keys = [parameter.name for parameter in family.parameters]
    for name in (family.name, *keys):
        if not NAME.fullmatch(name):
            raise ValueError(f"a name must match {NAME.pattern}, not {name!r}")
    if EXTENDED.name in keys:
        raise ValueError(f"the parameter name {EXTENDED.name} is reserved")


def _package(entry: EntryPoint) -> str:
    return f"{entry.dist.name} {entry.dist.version}" if entry.dist else entry.module


def _warn(entry: EntryPoint, problem: str) -> None:
    warnings.warn(f"plugin {entry.name} of package {_package(entry)}: {problem}", stacklevel=1)
