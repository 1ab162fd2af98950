"""The [8, 4, 3] square code: four data bits in a square, and a parity bit for each row and column."""

from eccstream.plugin import Codec, Family, LinearCodec, Request, hookimpl

H = ["11001000", "00110100", "10100010", "01010001"]


def build(request: Request) -> Codec:
    return LinearCodec(request.spec(), parity_check=H)


@hookimpl
def eccstream_codecs() -> list[Family]:
    return [Family("square", "Row and column parity on a 2 by 2 square", build)]
