"""Every hook that a plugin can implement."""

from collections.abc import Iterable

import pluggy

from eccstream.codec.family import Family

PROJECT = "eccstream"
"""The pluggy project, and the entry-point group."""

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@hookspec
def eccstream_codecs() -> Iterable[Family]:  # type: ignore[empty-body]
    """Return, or yield, the codec families that this plugin offers."""
