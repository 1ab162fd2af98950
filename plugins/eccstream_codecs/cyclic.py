"""The binary code of any generator polynomial, cyclic or shortened."""

import re

from eccstream.algebra import LinearCode, Poly
from eccstream.plugin import Codec, Family, LinearCodec, Number, Request, Text, UsageError, hookimpl

MAX_DEGREE = 256
LONGEST = 65535


def build(request: Request) -> Codec:
    g = _polynomial(request.text("g"))
    degree = g.bit_length() - 1
    n = request.number("n") or _period(g, min(degree + request.data_for(degree), LONGEST))
    if n <= degree:
        raise UsageError(f"n must be above the degree of g, {degree}, not {n}")
    LinearCodec.check_size(n, n - degree)
    return LinearCodec(request.spec(g=hex(g), n=n), LinearCode.from_polynomial(Poly.from_int(g), n).reverse())


def _polynomial(text: str | None) -> int:
    compact = "".join((text or "").lower().replace("**", "^").split())
    terms = compact.split("+")
    if re.fullmatch("0x[0-9a-f]+|0b[01]+", compact):
        g = int(compact, 0)
    elif all(re.fullmatch(r"1|x(\^?[0-9]{1,4})?", term) for term in terms):
        exponents = [0 if term == "1" else int(term.lstrip("x^") or 1) for term in terms]
        if len(set(exponents)) < len(exponents):
            raise UsageError(f"g must have each power of x once, not {text!r}")
        g = sum(1 << exponent for exponent in exponents)
    else:
        given = f"not {text[:60]!r}" if text else "and is missing"
        raise UsageError(f"g must be a polynomial such as g=x^3+x+1, g=0b1011 or g=0xb, {given}")
    if not 1 <= g.bit_length() - 1 <= MAX_DEGREE:
        raise UsageError(f"g must have a degree from 1 to {MAX_DEGREE}, not {g.bit_length() - 1}")
    if not g & 1:
        raise UsageError(f"g must have the constant term 1, and {g:#x} has none")
    return g


def _period(g: int, most: int) -> int:
    """The least n above the degree for which g divides x^n - 1, or `most`."""
    power, degree = 1, g.bit_length() - 1
    for n in range(1, most):
        power = min(power << 1, power << 1 ^ g)
        if power == 1 and n > degree:
            return n
    return most


@hookimpl
def eccstream_codecs() -> list[Family]:
    parameters: list[Number | Text] = [
        Text("g", "the generator polynomial: x^3+x+1, 0b1011 or 0xb (required)"),
        Number("n", "shards in all", 2),
    ]
    return [
        Family("cyclic", "The binary code of your generator polynomial, a CRC's for one", build, parameters)
    ]
