"""Skipping and digging, against a model of a disk."""

from hypothesis import given, settings
from hypothesis import strategies as st

from eccstream.storage.disk import Disk

SECTOR, SECTORS = 512, 600


class Model:
    name = "model"

    def __init__(self, bad):
        self.bad, self.failures = bad, 0

    def size(self):
        return SECTORS * SECTOR

    def block(self, offset, unit):
        return offset - offset % unit, min(offset - offset % unit + unit, self.size())

    def fetch(self, offset, out, absent, direct):
        if self.bad & set(range(offset // SECTOR, -(-(offset + len(out)) // SECTOR))):
            self.failures += 1
            return 0
        out[:] = b"\1" * len(out)
        return len(out)


def readable(disk, first, end):
    out = bytearray((end - first) * SECTOR)
    gaps = disk.read(first * SECTOR, memoryview(out))
    good = {one for one in range(first, end) if not any(low <= one * SECTOR < high for low, high in gaps)}
    assert all(out[(one - first) * SECTOR] for one in good)
    return good


runs = st.lists(st.tuples(st.integers(0, SECTORS - 1), st.integers(1, 12)), max_size=5)


@settings(max_examples=40)
@given(runs, st.permutations(range(0, SECTORS, 40)))
def test_passes_agree_in_any_order_and_digging_finds_every_good_sector(runs, order):
    model = Model({one for start, length in runs for one in range(start, start + length)})
    disk = Disk(model)
    first = set().union(*(readable(disk, start, start + 40) for start in order))
    failures = model.failures
    assert readable(disk, 0, SECTORS) == first and not first & model.bad
    assert model.failures == failures
    while disk.dig(0, model.size()):
        pass
    assert readable(disk, 0, SECTORS) == set(range(SECTORS)) - model.bad
    failures = model.failures
    assert not disk.dig(0, model.size()) and model.failures == failures


def test_skipping_does_not_take_back_what_has_been_read():
    disk = Disk(Model({8 * page for page in (0, 1, 2, 4, 8, 16, 32, 64)}))
    assert readable(disk, 160, 200) == set(range(160, 200))
    assert readable(disk, 0, 520) == set(range(160, 200))
