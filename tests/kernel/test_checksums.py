import numpy as np
import pytest

from eccstream import kernel
from eccstream.errors import UsageError

DATA = np.random.default_rng(1).bytes(9 * 4096 + 40)


def prefix_crcs(data):
    """The CRC of every prefix, a bit at a time."""
    crcs, register = [0], 0xFFFFFFFF
    for byte in data:
        register ^= byte
        for _ in range(8):
            register = register >> 1 ^ 0x82F63B78 * (register & 1)
        crcs.append(register ^ 0xFFFFFFFF)
    return crcs


PREFIXES = prefix_crcs(DATA[3:])


def test_known_answers(path):
    assert kernel.crc32c(b"123456789") == 0xE3069283
    assert kernel.crc32c(bytes(32)) == 0x8A9136AA


def test_odd_lengths_at_an_odd_address(path):
    for size in [*range(20), 4095, 4096, 4097, 16383, 16384, 16385, len(DATA) - 3]:
        assert kernel.crc32c(memoryview(DATA)[3 : 3 + size]) == PREFIXES[size]


def test_any_contiguous_buffer(path):
    words = np.frombuffer(DATA[3:99], np.uint32).reshape(4, 6)
    assert kernel.crc32c(words) == kernel.crc32c(bytearray(DATA[3:99])) == PREFIXES[96]
    assert kernel.crc32c(words[:0]) == 0


@pytest.mark.parametrize("cells", [0, 1, 3, 4, 9])
def test_cell_crcs(path, cells):
    view = memoryview(DATA)[3 : 3 + 4096 * cells]
    expected = [kernel.crc32c(view[at : at + 4096]) for at in range(0, len(view), 4096)]
    assert np.frombuffer(kernel.cell_crcs(view), "<u4").tolist() == expected


@pytest.mark.parametrize("sieve_size", [1, 64])
def test_find_cells_is_the_sieve_of_every_window(path, rng, sieve_size):
    data, sieve = DATA[1:4500], rng.integers(0, 256, sieve_size, np.uint8)
    bits = np.unpackbits(sieve, bitorder="little")
    windows = [(at, kernel.crc32c(data[at : at + 4096])) for at in range(len(data) - 4095)]
    offsets, crcs = kernel.find_cells(data, sieve)
    assert (offsets.dtype, crcs.dtype) == (np.int64, np.uint32)
    expected = [(at, crc) for at, crc in windows if bits[crc % len(bits)]]
    assert len(expected) > 50
    assert list(zip(offsets, crcs, strict=True)) == expected


@pytest.mark.parametrize(
    ("data", "expected"),
    [(b"", []), (bytes(4095), []), (bytes(4096), [0]), (b"x" + bytes(9000) + b"y", [0, 1, 4906])],
)
def test_a_run_of_equal_windows_is_one_hit(path, data, expected):
    assert kernel.find_cells(data, np.full(1, 255, np.uint8))[0].tolist() == expected


def test_bad_buffers(path):
    with pytest.raises(UsageError, match="multiple of 4096, not 4097"):
        kernel.cell_crcs(bytes(4097))
    with pytest.raises(UsageError, match="contiguous"):
        kernel.crc32c(np.zeros(8, np.uint8)[::2])
    with pytest.raises(UsageError, match="power of two, not 3"):
        kernel.find_cells(DATA, np.zeros(3, np.uint8))


def test_a_word_is_found_wherever_it_lies(path):
    word = b"\x89a.*\n\\(z"
    for size in (0, 7, 8, 70, 71, 72, 200):
        near_misses = (b"\x89------z" * 25)[:size]
        assert kernel.find_word(near_misses + word[:7], word) == size + 7
        for at in range(size + 1):
            for before in (near_misses, DATA):
                assert kernel.find_word(before[:at] + word + DATA[: size - at] + word, word) == at
