import pytest
from harm import CELL, Sidecar, noise
from woven_sets import CODEC, ROWS, SIZE, make

import eccstream


@pytest.fixture
def woven(small_stripes):
    small_stripes(ROWS * 2 * CELL, ROWS)


@pytest.fixture
def file(tmp_path, woven):
    subject = Sidecar(tmp_path, noise(SIZE - 1234), codec=CODEC)
    assert (eccstream.info(subject.main).format_version, eccstream.info(subject.main).stripes) == (2, 4)
    return subject


@pytest.fixture
def d(tmp_path, woven):
    return make(tmp_path, [SIZE // 20 - 11] * 20)
