"""How systems differ in the names and paths that they take. Nothing on disk is looked at here."""

from __future__ import annotations

import os

from eccstream.text import below

_DEVICES = {"CON", "PRN", "AUX", "NUL", "CONIN$", "CONOUT$"}
_PORTS, _PORT_NUMBERS = ("COM", "LPT"), "123456789¹²³"
_LITERAL = "\\\\?\\"
"""Windows takes a path that begins so as it stands, and at any length."""
_LONG = 220
"""Otherwise its limit is 259, and a working file's name may be 35 longer than that of its file."""


def _reinterpreted(name: str) -> str | None:
    stem = name.partition(".")[0].rstrip(" ").upper()
    if stem in _DEVICES or (len(stem) == 4 and stem[:3] in _PORTS and stem[3] in _PORT_NUMBERS):
        return f"Windows keeps the name {stem} for a device"
    if name.endswith((".", " ")):
        return f"Windows drops the {'dot' if name.endswith('.') else 'space'} at the end of a name"
    return None


def windows_objection(name: bytes) -> str | None:
    """Why Windows would refuse this name of a file or folder, or take it for another."""
    try:
        text = name.decode("utf-8", "surrogatepass")
    except UnicodeDecodeError:
        return "Windows allows no name that is not Unicode"
    for character in text:
        if character < " " or character in '<>:"\\|?*':
            return f"Windows allows no {'control character' if character < ' ' else character} in a name"
    return _reinterpreted(text)


def objection(path: bytes) -> str | None:
    """The same of this system, and of a path with slashes."""
    return next(filter(None, map(windows_objection, path.split(b"/"))), None) if os.name == "nt" else None


def literal(path: str) -> str:
    """A whole path, in the form that Windows takes as it stands."""
    if path.startswith(_LITERAL):
        return path
    return _LITERAL + (f"UNC{path[1:]}" if path.startswith("\\\\") else path)


def ordinary(path: str) -> str:
    """Without the prefix that `reach` may have given it."""
    return path.replace(f"{_LITERAL}UNC", "\\", 1).removeprefix(_LITERAL) if os.name == "nt" else path


def reach(folder: str, path: str) -> str:
    """Join a path with slashes on to a folder, in a form that leads to that very file, however deep."""
    if os.name == "nt":
        whole = below(os.path.abspath(folder), path)
        if len(whole) > _LONG or any(map(_reinterpreted, path.split("/"))):
            return literal(whole)
    return below(folder, path)


def way_down(folder: str, place: str) -> str | None:
    """The path that `reach` has joined on to this folder, if it has."""
    tops = [folder, literal(os.path.abspath(folder))] if os.name == "nt" else [folder]
    for top in tops:
        if place.startswith(prefix := os.path.join(top, "")):
            return place.removeprefix(prefix).replace(os.sep, "/")
    return None


def relative(path: str, start: str = os.curdir) -> str:
    """From one drive to another there is no relative path, so that is the whole one."""
    try:
        return os.path.relpath(ordinary(path), ordinary(start))
    except ValueError:
        return os.path.abspath(path)


def trimmed(path: str) -> str:
    """Without separators at its end, unless it is a root."""
    folder, name = os.path.split(path)
    return path if name else folder
