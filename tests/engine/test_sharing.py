"""Work that is shared out among threads, or spared, gives what the plain way would."""

import itertools
import os
import threading
import time

import numpy as np
import pytest
from advice import cli
from blake3 import blake3
from harm import KIB, MIB, Sidecar, burst, decay, noise

import eccstream
from eccstream.engine.encode.columns import OtherBytesError, encode_columns
from eccstream.engine.encode.reader import DataReader
from eccstream.engine.pieces import aside, stream
from eccstream.engine.stripe.hashers import RangeHasher
from eccstream.engine.stripe.scheme import Scheme
from eccstream.engine.work import Work
from eccstream.storage.spool import Spool
from eccstream.storage.undo.log import LogWriter


def test_results_are_taken_in_order_and_few_wait():
    taken, waiting = [], []

    def job(number, _):
        time.sleep(0.02 * (number % 50 == 0))
        waiting.append(number - len(taken))
        return number

    Work(4).in_order(200, job, taken.append)
    assert taken == list(range(200)) and max(waiting) <= 8


@pytest.mark.parametrize("where", ["job", "take"])
def test_a_failure_stops_those_who_wait_for_their_turn(where):
    def fail(number, *_):
        time.sleep(0.05 * (number == 0))
        return 1 // number

    before = threading.active_count()
    with pytest.raises(ZeroDivisionError):
        Work(4).in_order(1000, *((fail, int) if where == "job" else (lambda number, _: number, fail)))
    assert threading.active_count() == before


def test_ranges_that_overlap_are_hashed_however_the_data_is_cut():
    rng, data = np.random.default_rng(0), memoryview(noise(100_000))
    ranges = [(a, b) for a, b in np.sort(rng.integers(0, len(data), (60, 2))).tolist() if a < b]
    hasher, cuts = RangeHasher([*ranges, (0, len(data))]), [5, *sorted(rng.integers(5, 10**5, 20).tolist())]
    for start, end in zip(cuts, [*cuts[1:], len(data)], strict=True):
        hasher.join(hasher.hash(start, data[start:end]))
    assert hasher.digests == {(a, b): blake3(data[a:b]).digest() for a, b in ranges}


@pytest.mark.parametrize("columns", [None, [(100, 700), (5000, 5001)]])
@pytest.mark.parametrize("codec", ["rs", "hamming"])
def test_parity_is_refused_if_any_cell_that_it_touches_has_changed(codec, columns):
    size, work = 3 * MIB + 777, Work(2)
    layout, source = Scheme.choose(codec, None, 8 * MIB).layout(size, False), Spool()
    source.append(noise(size))
    data = DataReader(source, work, chained=False).read(layout, 0)
    encode_columns(data.view, data.crcs, work, lambda *_: None, columns)
    for at in (0, 100, 4095, 3 * layout.shard + 5000, *[size - 1] * (columns is None)):
        source.memory[at] ^= 1
        with pytest.raises(OtherBytesError):
            encode_columns(data.view, data.crcs, work, lambda *_: None, columns)
        source.memory[at] ^= 1


@pytest.mark.parametrize("threads", [1, 5])
def test_noise_in_every_cell_is_mended_and_undone_by_many_threads(tmp_path, monkeypatch, threads):
    monkeypatch.setattr("eccstream.storage.inplace._BATCH", 256 * KIB)
    monkeypatch.setattr("eccstream.engine.recover.output._SHARE", 512 * KIB)
    subject = Sidecar(tmp_path, noise(9 * MIB + 123))
    assert cli("damage", subject.main, "--in-place", "--bit-rate", "1e-4", "--seed", "1")[0] == 0
    damaged = subject.main.read_bytes()
    errors = np.frombuffer(damaged, np.uint8) != np.frombuffer(subject.data, np.uint8)
    shard = Scheme.choose("rs", None, 16 * MIB).layout(len(damaged), False).shard
    report = eccstream.repair(subject.main, threads=threads)
    assert report.parity_used == 2 * np.bincount(np.flatnonzero(errors) % shard).max()
    assert subject.main.read_bytes() == subject.data
    assert eccstream.undo(subject.main).ok and subject.main.read_bytes() == damaged


@pytest.mark.parametrize("nth", [1, 2, 3])
def test_no_thread_writes_on_when_another_was_interrupted_in_the_record(tmp_path, monkeypatch, nth):
    monkeypatch.setattr("eccstream.storage.inplace._BATCH", 64 * KIB)
    monkeypatch.setattr("eccstream.engine.recover.output._SHARE", 128 * KIB)
    subject, calls, append = (
        Sidecar(tmp_path, noise(MIB), redundancy=100),
        itertools.count(1),
        LogWriter._append,
    )
    subject.main.write_bytes(edit := noise(600 * KIB, 1) + subject.data[600 * KIB :])
    os.utime(subject.main, (1e9, 1e9))

    def interrupted(self, data):
        if next(calls) == nth:
            time.sleep(0.1)  # The others fill their batches meanwhile.
            raise KeyboardInterrupt
        append(self, data)

    monkeypatch.setattr(LogWriter, "_append", interrupted)
    with pytest.raises(KeyboardInterrupt):
        eccstream.repair(subject.main, force=True, threads=3)
    assert subject.main.read_bytes() == edit


def test_corrections_stay_in_memory_where_temporary_files_have_no_room(tmp_path, monkeypatch):
    monkeypatch.setattr("eccstream.engine.recover.patches._MEMORY", 4 * KIB)
    monkeypatch.setattr("eccstream.engine.recover.patches.room", lambda: 0)
    monkeypatch.setattr("tempfile.TemporaryFile", None)
    subject = Sidecar(tmp_path, noise(MIB))
    with decay(subject.main) as content:
        burst(content, 0.4, 0.05)
    assert eccstream.repair(subject.main).status == "repaired" and subject.main.read_bytes() == subject.data


@pytest.fixture
def woven_burst(tmp_path, small_stripes, monkeypatch):
    """A file of four stripes, all damaged; and the stripes that are then decoded."""
    small_stripes(MIB)
    subject, decoded, recover = Sidecar(tmp_path, noise(4 * MIB)), [], stream.recover_stripe
    with decay(subject.main) as content:
        burst(content, 0.4, 0.05)

    def counting(checked, inputs, hasher, work, goal):
        decoded.extend([checked.stripe.index] * (goal == stream.Goal.SALVAGE))
        return recover(checked, inputs, hasher, work, goal)

    monkeypatch.setattr(stream, "recover_stripe", counting)
    return subject, decoded


@pytest.mark.parametrize("room", [0, 1 << 30])
def test_a_stripe_is_decoded_once_where_there_is_room_to_keep_it(woven_burst, monkeypatch, room):
    subject, decoded = woven_burst
    monkeypatch.setattr(stream, "room", lambda: room)
    assert eccstream.repair(subject.main).status == "repaired" and subject.main.read_bytes() == subject.data
    assert decoded == [0, 1, 2, 3] * (1 if room else 2)


def test_what_rots_while_it_is_kept_is_not_written(woven_burst, monkeypatch):
    subject, _ = woven_burst
    before, add = subject.main.read_bytes(), aside.Aside.add

    def rotting(self, piece, parts):
        add(self, piece, parts)
        self._spool.memory[self.size - 1] ^= 1

    monkeypatch.setattr(aside.Aside, "add", rotting)
    with pytest.raises(eccstream.StorageError, match="temporary file gave back other bytes"):
        eccstream.repair(subject.main)
    assert subject.main.read_bytes() == before


def test_a_full_temporary_disk_only_costs_time(woven_burst, monkeypatch):
    subject, _ = woven_burst

    def refuse(*_, **__):
        raise OSError(28, os.strerror(28))

    monkeypatch.setattr(aside, "_MEMORY", 70 * KIB)
    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    assert eccstream.repair(subject.main).status == "repaired" and subject.main.read_bytes() == subject.data
