"""A protected folder of thirty files, whose mtimes a test chooses."""

from harm import noise, retime

import eccstream

SECOND, SIZE = 10**9, 50_000
TICK, WHOLE = 1_650_000_000_123_456_789, 1_600_000_001 * SECOND
NAMES = [*"abcdefghijklmnopqrstuvwxy", *(f"sub/{number}" for number in range(5))]
ORIGINAL = {name: noise(SIZE, number) for number, name in enumerate(NAMES)}


def make(tmp_path, mtime=lambda number: TICK + number * 1001 * SECOND):
    root = tmp_path / "d"
    (root / "sub").mkdir(parents=True)
    for number, name in enumerate(NAMES):
        (root / name).write_bytes(ORIGINAL[name])
        retime(root / name, mtime(number))
    eccstream.protect(root)
    return root


def stored(d):
    return d.with_name("d.ecc").read_bytes()


def verdicts(report):
    return {file.path: file.doubt or file.state for file in report.files}


def assert_refused(d, code=1, **options):
    before = stored(d)
    assert eccstream.update(d, **options).exit_code == code and stored(d) == before
