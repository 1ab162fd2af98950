"""The reader that was written from docs/format.md repairs with a stored matrix, and knows no plugin."""

import pytest
import reader
from harm import ROOT, burst

FOLDER = ROOT / "fixtures/stored-matrix"
ORIGINAL = (FOLDER / "original").read_bytes()


@pytest.mark.parametrize("codec", ["checkers", "cauchy", "rijndael"])
def test_it_repairs_a_container_and_a_file(codec):
    assert reader.extract((FOLDER / f"repairable-{codec}.ecs").read_bytes()) == ORIGINAL
    burst(damaged := bytearray(ORIGINAL), 9000, 2000)
    assert reader.repair(bytes(damaged), (FOLDER / f"good-{codec}.ecc").read_bytes()) == ORIGINAL


def test_it_refuses_where_no_matrix_is_stored():
    with pytest.raises(reader.Refused, match="shuffled is not known"):
        reader.extract((FOLDER / "unsupported-shuffled.ecs").read_bytes())
