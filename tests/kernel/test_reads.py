"""The short cuts that read, write and compare: each does as the plain way, or says that it has not."""

import os
from array import array

import numpy as np
import pytest

from eccstream import kernel
from eccstream.kernel import reads, remainders
from eccstream.kernel.checksums import find_changes, put_changes

needs_batches = pytest.mark.skipif(
    not hasattr(kernel.paths.current()[0], "read_file"), reason="only the C kernel on POSIX has batches"
)


def batch(*triples):
    return memoryview(array("q", [number for triple in triples for number in triple]))


@needs_batches
def test_reads_and_writes_of_a_file(tmp_path, rng):
    data, out = rng.bytes(1000), memoryview(bytearray(100))
    with open(tmp_path / "file", "w+b", buffering=0) as file:
        fd = file.fileno()
        assert reads.write_file(fd, batch((400, 400, 600), (0, 0, 400)), memoryview(data)) == b"\0\0"
        assert file.read() == data
        wanted = batch((990, 0, 10), (995, 10, 10), (-1, 20, 10), (3, 30, 70))
        assert reads.read_file(fd, 1000, wanted, out) == b"\0\1\1\0"
        assert (out[:10], out[30:]) == (data[990:], data[3:73])
        # A read that comes short of the known size may be the disk's failure: nothing more is tried.
        assert reads.read_file(fd, 2000, wanted, out) == b"\0\1\1\1"
        for wrong in ((0, 91, 10), (0, -1, 1), (0, 0, -1)):
            with pytest.raises(ValueError, match="in the buffer"):
                reads.read_file(fd, 1000, batch(wrong), out)
    with open(tmp_path / "file", "rb") as file:
        assert reads.write_file(file.fileno(), batch((0, 0, 1), (1, 1, 1)), out) == b"\1\1"


@needs_batches
def test_a_folder_reads_as_its_files_end_to_end(tmp_path, rng):
    stream, rows = bytearray(), []
    for number in range(30):
        stream += bytes(int(rng.integers(0, 2)) * 17)
        content, skip, path = rng.bytes(int(rng.integers(1, 300))), number % 3, tmp_path / str(number)
        path.write_bytes(b"x" * skip + content)
        about = path.stat()
        listed = about.st_size, about.st_mtime_ns, about.st_ctime_ns
        rows.append((len(stream), len(content), skip, os.fsencode(path), *listed))
        stream += content
    stream += bytes(9)
    reader, out = reads.FolderReader(rows, len(stream)), memoryview(bytearray(b"?" * len(stream)))
    for start, end in [(0, len(stream)), *np.sort(rng.integers(0, len(stream), (200, 2))).tolist()]:
        assert reader.read(batch((start, 0, end - start)), out) == b"\0"
        assert out[: end - start] == stream[start:end]
    each = batch(*((row[0], row[0], row[1]) for row in rows[:3]), (len(stream), 0, 1))
    (tmp_path / "1").unlink()
    assert reader.read(each, out) == b"\0\1\0\1"
    (tmp_path / "1").symlink_to("2")
    assert reader.read(each, out)[1]
    os.utime(tmp_path / "0", ns=(0, 0))
    assert reader.read(each[:3], out) == b"\1"
    with pytest.raises(ValueError, match="in order"):
        reads.FolderReader(rows[::-1], len(stream))


@pytest.mark.parametrize(("count", "width", "pitch"), [(1, 0, 0), (1, 5, 0), (7, 63, 100), (9, 9000, 20_000)])
def test_the_remainder_of_rows_is_that_of_the_message_they_lie_in(path, rng, count, width, pitch):
    rows, after = rng.integers(0, 256, (count, width + 3), np.uint8)[:, 3:], 12_345
    message = bytearray((count - 1) * pitch + width + after)
    for number, row in enumerate(rows):
        message[number * pitch : number * pitch + width] = row.tobytes()
    assert remainders.of_rows(rows, pitch, after) == kernel.crc32c(message) ^ kernel.crc32c(
        bytes(len(message))
    )


@pytest.mark.parametrize("share", [0.001, 0.05, 1])
@pytest.mark.parametrize("size", [0, 1, 63, 64, 65, 1024, 70_000])
def test_changes_are_listed_while_there_is_room_and_put_back(path, rng, size, share):
    old = rng.integers(0, 256, size, np.uint8)
    new = old ^ (rng.random(size) < share)
    new[-1:] = ~old[-1:]
    entries = [(at << 8 | int(old[at])).to_bytes(4, "little") for at in range(size) if old[at] != new[at]]
    assert find_changes(old.data, new.data, len(entries)) == b"".join(entries)
    assert not size or find_changes(old.data, new.data, len(entries) - 1) is None
    assert not size or find_changes(old.data, new.data, len(entries) // 4) is None
    for low, high in ((-9, size + 9), (size // 3, size // 2)):
        around, expected = (np.pad(new, 9) for _ in range(2))
        expected[low + 9 : high + 9] = np.pad(old, 9)[low + 9 : high + 9]
        put_changes(around[low + 9 : high + 9].data, b"".join(entries), low)
        assert (around == expected).all()


def test_copies(path, rng):
    data, out = rng.bytes(300_000), memoryview(bytearray(300_000))
    reads.copy_many(data, (7, 0, 5, 0, 10, 0, 299_990, 6, 10), out)
    assert out[:17] == data[7:12] + b"\0" + data[-10:] + b"\0"
    reads.copy(data, out)
    assert out == data


@pytest.mark.parametrize("copy", [(-1, 0, 1), (0, -1, 1), (5, 0, 6), (0, 15, 6), (0, 0, -1), (0, 0)])
def test_no_copy_leaves_its_buffers(copy):
    native = pytest.importorskip("eccstream.kernel._native")
    with pytest.raises(ValueError, match=r"buffers|length"):
        native.copy_many(bytes(10), array("q", copy), bytearray(20))
