"""The binary Golay code in cyclic form, and its extension."""

from eccstream.algebra import golay_code
from eccstream.plugin import Codec, Family, LinearCodec, Number, Request, hookimpl


def build(request: Request) -> Codec:
    n = request.number("n") or (24 if request.fits(24, 12) else 23)
    code = golay_code().reverse()
    return LinearCodec(request.spec(n=n), code.extend() if n == 24 else code)


@hookimpl
def eccstream_codecs() -> list[Family]:
    parameters = [Number("n", "23: the perfect code; 24: it also detects four errors", 23, 24)]
    return [Family("golay", "Corrects three errors in a short word, at twice the size", build, parameters)]
