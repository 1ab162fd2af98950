from hypothesis import given
from hypothesis import strategies as st

from eccstream.storage.ranges import coarsen, merge, outside, within

OFFSET = st.integers(0, 60)


def points(ranges):
    return {at for start, end in ranges for at in range(start, end)}


@given(st.lists(st.tuples(OFFSET, OFFSET)), OFFSET, OFFSET, st.integers(1, 5))
def test_ranges_behave_as_sets(ranges, start, end, most):
    merged, window = merge(ranges), set(range(start, end))
    assert points(merged) == points(ranges) and merge(merged) == merged
    assert points(within(merged, start, end)) == points(merged) & window
    assert points(outside(merged, start, end)) == window - points(merged)
    assert len(coarsen(merged, most)) <= most and points(coarsen(merged, most)) >= points(merged)
