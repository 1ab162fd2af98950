"""n copies of the data."""

import numpy as np

from eccstream.plugin import Codec, Family, LinearCodec, Number, Request, hookimpl

LONGEST = 255


def build(request: Request) -> Codec:
    n = request.number("n") or max((n for n in range(2, LONGEST + 1) if request.fits(n, 1)), default=3)
    return LinearCodec(request.spec(n=n), generator=np.ones((1, n), np.uint8), d=n)


@hookimpl
def eccstream_codecs() -> list[Family]:
    summary = "Whole copies and a majority vote: the baseline that other codes beat"
    return [Family("repetition", summary, build, [Number("n", "copies, the data included", 2, LONGEST)])]
