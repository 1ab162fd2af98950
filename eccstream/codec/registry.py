"""From a spec to a codec. Importing this module imports neither NumPy nor any plugin."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import eccstream_codecs
from eccstream.codec import discovery
from eccstream.codec.discovery import EXTENDED, Offer
from eccstream.codec.family import Family, Number, Request, Text
from eccstream.codec.spec import MAX_SPEC, name_of, parse_spec, quoted
from eccstream.errors import CodecError, FormatError, UsageError

if TYPE_CHECKING:
    from eccstream.codec.protocol import Codec

DEFAULT_REDUNDANCY = 10.0
_OTHER_REDUNDANCIES = (DEFAULT_REDUNDANCY, 30.0, 100.0, 3.0)
"""A sound family meets one of these."""


def get_codec(spec: str, redundancy: float | None = None) -> Codec:
    """The codec that `name[:key=value,...]` names.

    Parameters that are left out are chosen so that parity is at most `redundancy` percent of the data
    (10 by default), or as near to that as the family allows. Raises UsageError for a wrong spec, and
    CodecError if a plugin misbehaves.
    """
    if redundancy is None:
        redundancy = DEFAULT_REDUNDANCY
    elif not (isinstance(redundancy, int | float) and 0 < redundancy < math.inf):
        raise UsageError(f"redundancy must be a percentage above 0, not {redundancy!r}")
    name, values = parse_spec(spec)
    offer = discovery.find(name)
    if offer is None:
        raise UsageError(f"there is no codec {quoted(name)}; {_choices(name, discovery.names())}")
    codec = _build(offer, values, redundancy, stored=False)
    if offer.package is not None:
        from eccstream.codec.guard import rehearse

        _refuse_unmet_redundancy(codec, offer, values, redundancy)
        rehearse(codec, stored_codec, offer.package)
    return codec


def _refuse_unmet_redundancy(codec: Codec, offer: Offer, texts: Mapping[str, str], redundancy: float) -> None:
    """A plugin that refuses its own spec only at this redundancy has been asked for more than it has."""

    def refusal(spec: str) -> UsageError | None:
        try:
            _build(offer, parse_spec(spec)[1], DEFAULT_REDUNDANCY, stored=True)
        except UsageError as error:
            return error
        return None

    if error := refusal(codec.spec):
        for other in _OTHER_REDUNDANCIES:
            with contextlib.suppress(UsageError, CodecError):
                if not refusal(_build(offer, texts, other, stored=False).spec):
                    break
        else:
            return
        name, advice = offer.family.name, "higher" if other > redundancy else "lower"
        raise UsageError(
            f"{name}: cannot meet a redundancy of {redundancy:g}%: that takes {quoted(codec.spec)}, and "
            f"{str(error).removeprefix(f'{name}: ')}; give a {advice} -r, or other parameters"
        )


def stored_codec(spec: str) -> Codec:
    """The codec for a spec that was read from a header, and may be crafted.

    Reads no file. Raises CodecError if the codec is not installed, and FormatError for a wrong spec.
    """
    try:
        if len(spec) > MAX_SPEC or not (spec.isascii() and spec.isprintable()):
            raise UsageError(f"it must be at most {MAX_SPEC} printable ASCII characters")
        name, values = parse_spec(spec)
        offer = discovery.find(name)
        if offer is None:
            raise CodecError(f"the codec {name} is not installed; install the plugin that offers it")
        return _build(offer, values, DEFAULT_REDUNDANCY, stored=True)
    except UsageError as error:
        raise FormatError(f"the stored codec spec {quoted(spec)} is not valid: {error}") from None


def portable_spec(spec: str, redundancy: float | None) -> str:
    """A spec that means the same on another machine: pinned, if it names something local such as a file."""
    name, values = parse_spec(spec)
    offer = discovery.find(name)
    parameters = offer.family.parameters if offer else ()
    local = any(isinstance(one, Text) and one.local and one.name in values for one in parameters)
    return get_codec(spec, redundancy).spec if local else spec


def is_bundled(spec: str) -> bool:
    """Whether the spec names a codec that comes with eccstream."""
    return name_of(spec) in eccstream_codecs.NAMES


def is_installed(spec: str) -> bool:
    return discovery.find(name_of(spec)) is not None


def _build(offer: Offer, texts: Mapping[str, str], redundancy: float, stored: bool) -> Codec:
    name = offer.family.name
    try:
        values = _values(offer.family, texts, stored)
        extended = values.pop(EXTENDED.name, 0)
        codec = (_call_extended if extended else _call)(offer, values, redundancy)
        if len(codec.spec) > MAX_SPEC:
            raise UsageError(
                f"its spec takes {len(codec.spec):,} characters, and a header holds {MAX_SPEC:,}"
            )
    except UsageError as error:
        raise UsageError(f"{name}: {str(error).removeprefix(f'{name}: ')}") from None
    return codec


def _call(offer: Offer, values: Mapping[str, int | str], redundancy: float) -> Codec:
    request = Request(offer.family.name, values, redundancy)
    if offer.package is None:
        return offer.family.build(request)
    from eccstream.codec.guard import Guarded

    return Guarded(offer.family, request, offer.package)


def _call_extended(offer: Offer, values: Mapping[str, int | str], redundancy: float) -> Codec:
    from eccstream.codec.extended import extend

    codec, asked = _call(offer, values, redundancy), Request(offer.family.name, values, redundancy)
    if asked.fits(codec.n, codec.k) and not asked.fits(codec.n + 1, codec.k):
        # Ask for less, to leave the added shard its share. Twice, since that may change n - k.
        for _ in range(2):
            leaner = _call(offer, values, redundancy * (codec.n - codec.k) / (codec.n - codec.k + 1))
            if not (asked.fits(leaner.n + 1, leaner.k) and leaner.d % 2):
                break
            codec = leaner
    return extend(codec)


def _values(family: Family, texts: Mapping[str, str], stored: bool) -> dict[str, int | str]:
    known: dict[str, Number | Text] = {p.name: p for p in (*family.parameters, EXTENDED)}
    values: dict[str, int | str] = {}
    for key, text in texts.items():
        parameter = known.get(key)
        if parameter is None:
            raise UsageError(f"there is no parameter {quoted(key)}; {_choices(key, list(known))}")
        if stored and isinstance(parameter, Text) and parameter.local:
            raise UsageError(f"{key} is not allowed in a stored spec")
        values[key] = parameter.parse(text) if isinstance(parameter, Number) else text
    return values


def _choices(wrong: str, choices: Sequence[str]) -> str:
    import difflib

    near = difflib.get_close_matches(wrong, choices, 1)
    return f"choose from {', '.join(choices)}" + (f" (did you mean {near[0]}?)" if near else "")
