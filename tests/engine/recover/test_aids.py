"""What helps when parity alone does not: other copies, a ddrescue map, a salvage."""

import io
import shutil

import numpy as np
import pytest
from harm import CELL, MIB, Container, Pipe, Sidecar, burst, decay, edit, flip, headers, noise, wipe

import eccstream
from eccstream.format.mapfile import write_map
from eccstream.storage.spool import Spool

SIZE = 2 * MIB


def copies_of(subject, count):
    return [shutil.copy2(subject.main, subject.main.with_name(f"copy{i}")) for i in range(count)]


@pytest.mark.parametrize("rate", [0, 1e-5])
@pytest.mark.parametrize("span", [None, SIZE // 8])
@pytest.mark.slow
@pytest.mark.usefixtures("one_thread")
def test_two_copies_each_30_percent_destroyed(form, rate, span):
    subject = form(noise(SIZE), span=span)
    [copy] = copies_of(subject, 1)
    for path, start in ((subject.main, 0.1), (copy, 0.6)):
        with decay(path) as content:
            burst(content, start, 0.3)
            flip(content, rate, int(start * 10))
    assert eccstream.verify(subject.main).exit_code == 3
    before = copy.read_bytes()
    subject.assert_recovers(copies=[copy])
    assert copy.read_bytes() == before


@pytest.mark.parametrize("harm", [wipe, burst])
@pytest.mark.slow
def test_two_copies_that_lost_different_small_sectors_of_every_cell(form, harm):
    subject = form(noise(SIZE))
    [copy] = copies_of(subject, 1)
    lots = np.random.default_rng(0).random(len(subject.originals[0]) // 512)
    lots[[at // 512 + i for at, _, _ in headers(subject.originals[0]) for i in range(8)]] = 0.5
    for path, lost in ((subject.main, lots < 0.3), (copy, lots > 0.7)):
        with decay(path) as content:
            for sector in np.flatnonzero(lost).tolist():
                harm(content, sector * 512, 512)
    subject.assert_recovers(copies=[copy])


@pytest.mark.parametrize(("count", "rate"), [(1, 2.5e-3), (2, 1e-2)])
def test_copies_vote_where_no_cell_is_good(form, count, rate):
    subject = form(noise(MIB))
    copies = copies_of(subject, count)
    for seed, path in enumerate([subject.main, *copies]):
        with decay(path) as content:
            flip(content, rate, seed)
    subject.assert_refused()
    subject.assert_recovers(copies=copies)


def test_a_copy_may_be_shifted_or_cut_and_another_may_be_a_stranger(form):
    subject = form(noise(SIZE))
    copy, stranger = copies_of(subject, 2)
    copy.write_bytes(subject.originals[0][SIZE // 3 + 1 :])
    stranger.write_bytes(noise(SIZE, 9))
    with decay(subject.main) as content:
        del content[SIZE // 2 :]
    subject.assert_recovers(copies=[stranger, copy])


def test_a_copy_of_the_sidecar_lends_parity(tmp_path):
    subject = Sidecar(tmp_path, noise(SIZE))
    copy = shutil.copy(subject.stored, tmp_path / "spare")
    for path, start, share in ((subject.main, 0.2, 0.08), (subject.stored, 0.0, 0.45), (copy, 0.55, 0.45)):
        with decay(path) as content:
            burst(content, start, share)
    subject.assert_refused()
    subject.assert_recovers(copies=[copy])


def test_a_map_turns_errors_into_erasures(form, tmp_path):
    """Small sectors all over: nearly every cell is bad, and there are too many for errors alone."""
    subject = form(noise(SIZE))
    lost = [(at, at + 512) for at in range(1024, len(subject.originals[0]), 512 * 17)]
    with decay(subject.main) as content:
        for start, _ in lost:
            burst(content, start, 512)
    (tmp_path / "map").write_text(write_map(lost, len(subject.originals[0])))
    subject.assert_refused()
    subject.assert_recovers(map_file=tmp_path / "map")


def test_a_salvage_is_right_wherever_it_does_not_say_otherwise(form, tmp_path):
    subject = form(noise(4 * MIB), span=MIB)
    with decay(subject.main) as content:
        burst(content, 0.3, 0.1)
        burst(content, 0.8, 0.01)
    report = subject.salvage(tmp_path / "out", salvage=True)
    best = (tmp_path / "out").read_bytes()
    assert (report.exit_code, report.unproved, len(best)) == (3, ((MIB, 2 * MIB),), 4 * MIB)
    [(start, end)] = report.lost
    assert best[:start] == subject.data[:start] and best[end:] == subject.data[end:]
    assert best[start : start + CELL] != subject.data[start : start + CELL] and end - start < 0.12 * len(best)


def test_one_lost_stripe_never_costs_the_others(form):
    subject = form(noise(4 * MIB), span=MIB)
    with decay(subject.main) as content:
        burst(content, 0.3, 0.1)
        expected = bytes(content)
        burst(content, 0.8, 0.01)
    assert eccstream.repair(subject.main).exit_code == 3
    assert subject.main.read_bytes() == expected


def test_a_stripe_cut_out_of_a_container_leaves_the_rest_at_its_offsets(tmp_path):
    subject = Container(tmp_path, noise(3 * MIB), span=MIB)
    middle = next(stripe for _, stripe, _ in headers(subject.originals[0]) if stripe.index == 1)
    cut = subject.originals[0][: middle.start] + subject.originals[0][middle.stored_end :]
    stopped, salvaged = io.BytesIO(), io.BytesIO()
    with pytest.raises(eccstream.UnrecoverableError):
        eccstream.decode(Pipe(cut), stopped)
    assert stopped.getvalue() == subject.data[:MIB]
    assert eccstream.decode(Pipe(cut), salvaged, salvage=True).unproved == ((MIB, 2 * MIB),)
    assert salvaged.getvalue() == subject.data[:MIB] + bytes(MIB) + subject.data[2 * MIB :]


def test_a_download_that_stopped_early_gives_what_it_has(tmp_path):
    subject = Container(tmp_path, noise(SIZE))
    subject.main.write_bytes(subject.originals[0][: 50 * CELL])
    report = subject.salvage(tmp_path / "out", salvage=True)
    assert report.lost == ((49 * CELL, SIZE),)
    assert (tmp_path / "out").read_bytes() == subject.data[: 49 * CELL].ljust(SIZE, b"\0")


def test_a_salvaged_container_still_knows_its_damage(tmp_path):
    subject = Container(tmp_path, noise(SIZE))
    with decay(subject.main) as content:
        burst(content, 0.3, 0.2)
    before = eccstream.repair(subject.main, output=tmp_path / "best.ecs", salvage=True)
    assert eccstream.verify(tmp_path / "best.ecs").lost == before.lost != ()


def test_without_salvage_no_output_is_made(form, tmp_path):
    subject = form(noise(SIZE))
    with decay(subject.main) as content:
        burst(content, 0.3, 0.3)
    assert eccstream.repair(subject.main, output=tmp_path / "out").exit_code == 3
    assert sorted(tmp_path.iterdir()) == sorted(subject.files)
    with pytest.raises(eccstream.UsageError, match="needs -o"):
        eccstream.repair(subject.main, salvage=True)


@pytest.mark.parametrize("lost", [0.02, 0.15], ids=["a stripe beyond repair", "a stripe wholly lost"])
@pytest.mark.slow
def test_a_pipe_is_not_spooled_for_the_sake_of_one_stripe(tmp_path, monkeypatch, lost):
    subject = Container(tmp_path, noise(32 * MIB), span=2 * MIB)
    with decay(subject.main) as content:
        burst(content, 0.07, lost)
    monkeypatch.setattr("eccstream.storage.pipe.Spool", lambda: Spool(20 * MIB))
    monkeypatch.setattr("tempfile.TemporaryFile", None)
    output = io.BytesIO()
    assert eccstream.decode(Pipe(content), output, salvage=True).exit_code == 3
    assert output.getvalue()[10 * MIB :] == subject.data[10 * MIB :]


def test_a_new_mtime_is_no_edit_where_only_unrescued_bytes_differ(tmp_path):
    subject, lost = Sidecar(tmp_path, noise(MIB)), (100_000, 130_000)
    (tmp_path / "map").write_text(write_map([lost], MIB))
    image = bytearray(subject.data)
    burst(image, lost[0], lost[1] - lost[0])
    edit(subject.main, b"EDIT" + image[4:])
    assert eccstream.repair(subject.main, map_file=tmp_path / "map").status == "changed"
    edit(subject.main, image)
    assert eccstream.repair(subject.main).status == "changed"
    assert eccstream.repair(subject.main, map_file=tmp_path / "map").ok and subject.is_original()
