"""CRC-32C in NumPy. A register that starts at zero is linear in the data, so pieces combine by XOR."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..arrays import Rows
from ..cell import CELL

Registers = NDArray[np.uint32]

_CASTAGNOLI = 0x82F63B78
_ONES = 0xFFFFFFFF
_LEVELS = CELL.bit_length() - 1
_CELLS_AT_ONCE = 16


@cache
def _byte_table() -> Registers:
    table = np.arange(256, dtype=np.uint32)
    for _ in range(8):
        table = table >> 1 ^ (table & 1) * np.uint32(_CASTAGNOLI)
    return table


@cache
def _skip_tables(level: int) -> tuple[Registers, Registers]:
    halves = np.arange(1 << 16, dtype=np.uint32) << np.array([[0], [16]], np.uint32)
    if level:
        low, high = _skip(_skip(halves, level - 1), level - 1)
    else:
        low, high = _byte_table()[halves & 255] ^ halves >> 8
    return low, high


def _skip(registers: Registers, level: int) -> Registers:
    """The registers after 2^level zero bytes."""
    low, high = _skip_tables(level)
    return low.take(registers & 0xFFFF) ^ high.take(registers >> 16)


@cache
def _cell_table() -> Registers:
    """What each value of each byte of a cell adds to its register."""
    table = _byte_table()
    for level in range(_LEVELS):
        table = np.concatenate([_skip(table, level), table])
    return table


@cache
def _start(size: int) -> int:
    """What the initial ones have become after up to a cell of bytes."""
    register = np.array([_ONES], np.uint32)
    for level in range(size.bit_length()):
        if size >> level & 1:
            register = _skip(register, level)
    return int(register[0])


def _registers(pieces: Rows) -> Registers:
    """The register, from zero, of each row of up to a cell."""
    places = np.arange(CELL - pieces.shape[1], CELL) * 256
    registers = np.empty(len(pieces), np.uint32)
    for first in range(0, len(pieces), _CELLS_AT_ONCE):
        part = slice(first, first + _CELLS_AT_ONCE)
        registers[part] = np.bitwise_xor.reduce(_cell_table().take(places + pieces[part]), axis=1)
    return registers


def crc32c(path: str, buffer: memoryview) -> int:
    """The CRC of the whole buffer."""
    data = np.frombuffer(buffer, np.uint8)
    head = len(data) % CELL
    crc = _start(head) ^ int(_registers(data[None, :head])[0])
    low, high = _skip_tables(_LEVELS)
    for register in _registers(data[head:].reshape(-1, CELL)).tolist():
        crc = int(low[crc & 0xFFFF] ^ high[crc >> 16]) ^ register
    return crc ^ _ONES


def cell_crcs(path: str, buffer: memoryview) -> bytes:
    """The CRC of each cell, little-endian."""
    registers = _registers(np.frombuffer(buffer, np.uint8).reshape(-1, CELL))
    return (registers ^ np.uint32(_start(CELL) ^ _ONES)).astype("<u4").tobytes()


def remainders(path: str, rows: Rows, out: Registers) -> None:
    """The register, from zero, of each row."""
    head = rows.shape[1] % CELL
    out[:] = _registers(rows[:, :head])
    for at in range(head, rows.shape[1], CELL):
        out[:] = _skip(out, _LEVELS) ^ _registers(rows[:, at : at + CELL])


def _product(registers: Registers, factor: int) -> Registers:
    """Of polynomials modulo the CRC's, with x^0 in the highest bit."""
    total = np.zeros_like(registers)
    for bit in range(31, -1, -1):
        total ^= (registers >> bit & 1) * np.uint32(factor)
        factor = factor >> 1 ^ _CASTAGNOLI * (factor & 1)
    return total


@cache
def _factor(level: int) -> int:
    """What 2^level zero bytes multiply a register by."""
    return (
        int(_product(np.array([_factor(level - 1)], np.uint32), _factor(level - 1))[0]) if level else 1 << 23
    )


def _after(registers: Registers, zeros: int) -> Registers:
    for level in range(zeros.bit_length()):
        if zeros >> level & 1:
            registers = _skip(registers, level) if level <= _LEVELS else _product(registers, _factor(level))
    return registers


def join_remainders(registers: Registers, pitch: int, after: int) -> int:
    """Of messages that end `pitch` bytes apart among zeros, the last `after` bytes before the end."""
    while len(registers) > 1:
        registers = np.r_[np.zeros(len(registers) % 2, np.uint32), registers]
        registers, pitch = _after(registers[::2], pitch) ^ registers[1::2], 2 * pitch
    return int(_after(registers, after).sum())
