import pytest

from eccstream import FormatError
from eccstream.format.mapfile import parse_map, write_map
from eccstream.storage.ranges import ENDLESS

MAP = """# Mapfile. Created by GNU ddrescue version 1.27
# current_pos  current_status  current_pass
0x00000400     *               1
#      pos        size  status
0x00000000  0x00000200  +
0x00000200  0x00000200  -
0x00000400  0x00000400  +
0x00000800  0x00000100  ?
0x00000900  0x00000100  *
0x00000A00  0x00000100  /
0x00000C00  0x00000400  +
"""
ERASED = [(0x200, 0x400), (0x800, 0xC00), (0x1000, ENDLESS)]


@pytest.mark.parametrize(
    "raw",
    [
        MAP.encode(),
        MAP.encode("utf-8-sig"),
        MAP.encode("utf-16"),
        MAP.replace("\n", "\r\n").encode(),
        MAP.replace("\n", "\r").encode(),
        MAP.replace("  ", "\t").rstrip().encode(),
        MAP.replace("Mapfile", "Größe").encode("cp1252"),
        MAP.replace("*               1", "*").encode(),
        MAP.replace("0x00000200", "512").replace("0x00000100", "0400").encode(),
    ],
)
def test_all_that_is_not_rescued_is_erased(raw):
    assert parse_map(raw) == ERASED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no blocks"),
        (MAP + "0x1000 0x200", "line 12: expected position, size and status"),
        (MAP + "0x1000 -5 +", "line 12: expected"),
        (MAP + "0x1000 0x200 x", "line 12: expected"),
        (MAP + "0x800 0x200 +", "line 12: this block starts before"),
        (MAP + f"0x1000 {10**30} +", "beyond any disk"),
        (MAP + "9" * 5000 + " 1 +", "line 12: expected"),
    ],
)
def test_a_bad_map_names_its_line(text, message):
    with pytest.raises(FormatError, match=message):
        parse_map(text.encode())


def test_a_written_map_reads_back():
    assert parse_map(write_map(ERASED, 0x1000).encode()) == ERASED
