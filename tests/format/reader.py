"""A reader written from docs/format.md alone, to prove that the page is enough: `python reader.py X.ecs > X`.

It works in memory, repairs only with `rs` or a stored matrix, and does not look for shifted bytes.
Manifests, and so folders and format 2, are left to set_reader.py.
"""

import re
import struct
import sys
from collections import namedtuple
from contextlib import suppress
from functools import cache
from pathlib import Path

from blake3 import blake3
from reedsolo import ReedSolomonError, RSCodec

CELL = 4096
MAGIC = bytes.fromhex("89656363 7374726d d71a5ce3 0d0ab694")
FIXED = struct.Struct("<16s3H2B16sI4Q6HBQIq8sQ32s32s32sH")
Header = namedtuple(
    "Header",
    "magic version required optional role last set_id index position offset length L slices slot n k d burst "
    "symbol_bits span redundancy mtime name size whole_digest digest chained spec_length spec",
)
Layout = namedtuple("Layout", "D P S M table per_slice slots start end")
FOLDER, SINGLE_FILE = 0x10, 0x20
KNOWN = {(1, 0), (2, FOLDER), (2, SINGLE_FILE)}  # version and required flags
HEADER_CODE = RSCodec(128)
CRC_TABLE = list(range(256))
for _ in range(8):
    CRC_TABLE = [c >> 1 ^ (0x82F63B78 if c & 1 else 0) for c in CRC_TABLE]


class Refused(Exception):
    """The stored file cannot be read with certainty."""


def need(condition, complaint):
    if not condition:
        raise Refused(complaint)


@cache
def crc(data):
    c = 0xFFFFFFFF
    for byte in data:
        c = CRC_TABLE[(c ^ byte) & 255] ^ c >> 8
    return (c ^ 0xFFFFFFFF).to_bytes(4, "little")


def ceil(a, b):
    return -(-a // b)


def blocks(spec_length):
    return ceil(FIXED.size + spec_length, 508)


@cache
def header_word(word):
    return HEADER_CODE.decode(word)[1]


def payload(cell, block, sealed):
    raw = bytearray(cell[1020 * block : 1020 * (block + 1)])
    for i in range(0 if sealed else 4):
        raw[i::4] = header_word(bytes(raw[i::4]))
    return bytes(raw[:508])


@cache
def read_header(cell, sealed):
    """The header in a cell, or None. Its version and limits are not checked yet."""
    with suppress(ReedSolomonError):
        first = payload(cell, 0, sealed)
        if first.startswith(MAGIC):
            *fields, size = FIXED.unpack_from(first)
            rest = b"".join(payload(cell, b, sealed) for b in range(1, min(blocks(size), 3)))
            return Header(*fields, size, (first + rest)[FIXED.size :][:size].decode("latin-1"))
    return None


def layout(h):
    D, P, M = ceil(h.length, CELL), ceil((h.n - h.k) * h.L, CELL), 2 * h.slices
    S = P if h.role in (1, 2) else D + P
    slots = [j + j * S // (M - 1) for j in range(M)]
    start = h.position - slots[h.slot] * CELL
    table = 1020 * blocks(h.spec_length)
    return Layout(D, P, S, M, table, ceil(D + P, h.slices), slots, start, start + (S + M) * CELL)


def within_limits(h):
    if not (0 < h.k < h.n and 0 < h.d <= h.n - h.k + 1 and h.burst <= h.n - h.k and h.slot < 2 * h.slices):
        return False
    at, end = layout(h), h.offset + h.length
    return (
        (h.role in {1: range(5), 2: (2, 3, 4)}.get(h.version, ()) and h.last <= 1 and h.symbol_bits in (1, 8))
        and re.fullmatch("[ -~]{1,1301}", h.spec) and len(h.spec) == h.spec_length
        and (h.length <= h.k * h.L and h.n * h.L <= 256 * h.length + 2**26 and at.D + at.P <= 2**21)
        and (f := max(1, ceil(at.D + at.P, (4092 - at.table) // 4))) <= h.slices <= 2 * f + 16
        and (at.start >= 0 and h.offset % CELL == 0 and h.index * CELL <= h.offset <= h.index * 2**33)
        and (h.role != 0 or h.offset <= at.start) and max(end, h.size, h.position, h.span) <= 2**50
        and (h.role != 1 or (end == h.size if h.last else end < h.size))
        and (h.role < 3 or (h.index == 0 and h.last and h.length <= 2**30))
    )  # fmt: skip


def find_stripes(stored):
    """One header for each stripe. Sealed cells come first, since decoding is slow."""
    found, claimed = [], set()
    for sealed in True, False:
        for position in range(0, len(stored), CELL):
            cell = bytes(stored[position : position + CELL]).ljust(CELL, b"\0")
            if position in claimed or (
                sealed and not (cell.startswith(MAGIC) and crc(cell[:-4]) == cell[-4:])
            ):
                continue
            if not (h := read_header(cell, sealed)):
                continue
            if (h.version and (h.version, h.required) not in KNOWN) or h.symbol_bits == 16:
                need(sealed, "a newer program is needed")  # in the first pass, it may yet turn out to be data
            elif h.position == position and within_limits(h) and (not found or h.set_id == found[0].set_id):
                found.append(h)
                claimed.update(range(layout(h).start, layout(h).end, CELL))
    need(found, "no header found")
    return sorted(found, key=lambda h: h.position)


def read_matrix(h, tails):
    """The field's polynomial and the n - k rows, or None. `tails` has those of sealed cells, by slot."""
    entries = -(-(h.n - h.k) * h.k * h.symbol_bits // 8)
    if not h.optional & 1 or entries > 16384 or h.n * (h.n - h.k) > 1_200_000:
        return None
    if h.symbol_bits == 8 and h.n - h.k > 255:
        return None
    W = -(-(36 + entries) // 127)
    mask, coded = blake3(h.set_id).digest(255 * W), [None] * (255 * W)
    for j, tail in tails.items():
        for i, byte in enumerate(tail if any(tail) else b""):
            at = (j * len(tail) + i) % (255 * W)
            coded[at] = byte ^ mask[at]
    code = RSCodec(128)
    for i in range(W):
        word = coded[i::W]
        lost = [place for place, byte in enumerate(word) if byte is None]
        try:
            coded[i::W] = code.decode(bytearray(byte or 0 for byte in word), erase_pos=lost)[1]
        except ReedSolomonError:
            return None
    record = bytes(coded[: 36 + entries])
    if blake3(record[32:]).digest() != record[:32]:
        return None
    polynomial, _ = struct.unpack_from("<HH", record, 32)
    flat = (
        record[36:] if h.symbol_bits == 8 else [byte >> bit & 1 for byte in record[36:] for bit in range(8)]
    )
    # Multiplying by 0 and 1 is the same in every field, so any will do for a binary code.
    return polynomial or 0x11D, [list(flat[row * h.k : (row + 1) * h.k]) for row in range(h.n - h.k)]


@cache
def times(a, b, polynomial):
    product = 0
    while b:
        product ^= a if b & 1 else 0
        a, b = a << 1 ^ (polynomial if a & 128 else 0), b >> 1
    return product


def filler(polynomial, rows):
    """A function that fills the erased places of a word, or returns it as it is."""

    @cache
    def solve(erased):
        checks = [row + [int(i == j) for j in range(len(rows))] for i, row in enumerate(rows)]
        for done, place in enumerate(erased):
            pivot = next((i for i in range(done, len(checks)) if checks[i][place]), None)
            if pivot is None:
                return []
            inverse = next(x for x in range(256) if times(x, checks[pivot][place], polynomial) == 1)
            chosen = [times(inverse, x, polynomial) for x in checks.pop(pivot)]
            checks = [
                [x ^ times(c[place], y, polynomial) for x, y in zip(c, chosen, strict=True)] for c in checks
            ]
            checks.insert(done, chosen)
        return checks

    def fill(word, erased):
        for place, check in zip(erased, solve(tuple(erased)), strict=False):
            word[place] = total = 0
            for factor, symbol in zip(check, word, strict=True):
                total ^= times(factor, symbol, polynomial)
            word[place] = total
        return word

    return fill


def read_cells(h, stored, data):
    """A stripe's stored cells, and those of its body. In roles 1 and 2, the body begins with `data`."""
    at = layout(h)
    cells = [bytes(stored[p : p + CELL]) for p in range(at.start, at.end, CELL)]
    body = [cell for i, cell in enumerate(cells) if i not in at.slots]
    if h.role in (1, 2):
        body[:0] = [data[i * CELL : (i + 1) * CELL] for i in range(at.D)]
    return cells, body


def read_stripe(h, stored, stream=b""):
    """A stripe's data, mended if need be. In roles 1 and 2, it is taken from `stream`."""
    cells, body = read_cells(h, stored, stream[h.offset : h.offset + h.length])
    data = b"".join(cell.ljust(CELL, b"\0") for cell in body)[: h.length]
    if blake3(data).digest() != h.digest:
        data = decode(h, cells, body, range(min(h.L, h.length)))
        need(blake3(data).digest() == h.digest, f"stripe {h.index} is beyond repair")
    return data


def decode(h, cells, body, columns, doubted=None, absent=()):
    """The data with these columns decoded, not yet proved.

    `absent` has places in the data that are missing. Given `doubted`, all other data is known to be right.
    """
    at, raw = layout(h), bytearray(b"".join(cell.ljust(CELL, b"\0") for cell in body))
    sealed = {j: cells[i] for j, i in enumerate(at.slots) if crc(cells[i][:-4]) == cells[i][-4:]}
    matrix = read_matrix(h, {j: cell[at.table + 4 * at.per_slice : -4] for j, cell in sealed.items()})
    is_rs = re.fullmatch(r"rs:n=\d+,k=\d+", h.spec) and h.n <= 255
    need(is_rs or matrix, f"damaged, and {h.spec} is not known here")
    bad = set()
    for i in range(at.D + at.P):
        s, place = divmod(i, at.per_slice)
        copies = {cells[at.slots[j]][at.table + 4 * place :][:4] for j in (s, s + h.slices)}
        trusted = s in sealed or s + h.slices in sealed
        if trusted and crc(bytes(raw[i * CELL : (i + 1) * CELL])) not in copies:
            bad.add(i)
    code = RSCodec(h.n - h.k) if is_rs else None
    mend = (lambda word, erased: code.decode(word, erase_pos=erased)[1]) if code else filler(*matrix)
    for j in columns:
        # Where each shard of the column lies in the body; padding lies nowhere.
        places = {i: i * h.L + j for i in range(h.k) if i * h.L + j < h.length}
        places |= {i: at.D * CELL + (i - h.k) * h.L + j for i in range(h.k, h.n)}
        missing = [i for i, p in places.items() if p in absent or p % CELL >= len(body[p // CELL])]
        unproved = (i for i, p in places.items() if doubted is None or p in doubted or i >= h.k)
        suspect = [i for i in unproved if places[i] // CELL in bad or i in missing]
        word = bytearray(raw[places[i]] if i in places else 0 for i in range(h.n))
        with suppress(ReedSolomonError):  # the digest judges
            word = mend(word, suspect if len(suspect) <= h.n - h.k else missing)
        for i, p in places.items():
            raw[p] = word[i]
    return bytes(raw[: h.length])


def read_stream(stored, role, stream=b""):
    out = bytearray()
    for index, h in enumerate(find_stripes(stored)):
        need(h.role == role, f"expected role {role}, found {h.role}")
        need((h.index, h.offset) == (index, len(out)), f"stripe {index} is missing")
        out += read_stripe(h, stored, stream)
        if h.last:
            need(blake3(out).digest() == h.chained, "the stripes are not of one stream")
            return bytes(out)
    raise Refused("cut short: the last stripe is missing")


def extract(container):
    return read_stream(container, 0)


def repair(data, sidecar):
    return read_stream(sidecar, 1, data)


if __name__ == "__main__":
    try:
        need(len(sys.argv) == 2, "usage: python reader.py X.ecs > X")
        sys.stdout.buffer.write(extract(Path(sys.argv[1]).read_bytes()))
    except (Refused, OSError) as error:
        sys.exit(f"reader.py: {error}")
