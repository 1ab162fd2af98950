"""The `damage` command, as a user runs it."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from eccstream.format.mapfile import read_map
from eccstream.storage.ranges import within

DATA = np.random.default_rng(0).integers(1, 256, 1_200_000, np.uint8).tobytes()
MTIME = 1_234_567_890_123_456_789


@pytest.fixture(autouse=True)
def original(run):
    Path("a").write_bytes(DATA)
    os.chmod("a", 0o640)
    os.utime("a", ns=(MTIME, MTIME))


def differences(name):
    return int((np.fromfile(name, np.uint8) != np.frombuffer(DATA, np.uint8)).sum())


def test_a_copy_keeps_mode_and_mtime_and_the_original(run):
    code, out, _ = run("damage a -o b --burst 64K@1000 --burst 5%")
    assert code == 0
    assert "overwrote 64 KiB at offset 1,000" in out
    assert differences("b") == 65536 + 60000
    assert (os.stat("b").st_mode & 0o777, os.stat("b").st_mtime_ns) == (0o640, MTIME)
    assert differences("a") == 0


def test_in_place_goes_through_a_link(run):
    os.symlink("a", "link")
    assert run("damage link --in-place --burst 10 -q") == (0, "", "")
    assert differences("a") == 10
    assert (os.stat("a").st_mode & 0o777, os.stat("a").st_mtime_ns) == (0o640, MTIME)
    assert os.path.islink("link")
    assert sorted(os.listdir()) == ["a", "link"]


def test_the_printed_seed_repeats_the_run_in_any_order(run):
    seed = re.search(r"seed (\d+)", run("damage a -o b --bit-rate 1e-4 --drop 1K --sectors 3%")[1])[1]
    run(f"damage a -o c --sectors 3% --bit-rate 0.01% --drop 1024 --seed {seed}")
    run("damage a -o d --bit-rate 1e-4 --drop 1K --sectors 3%")
    assert Path("b").read_bytes() == Path("c").read_bytes() != Path("d").read_bytes()


def test_every_flag_at_once(run):
    flags = (
        "--bit-rate 1e-5 --byte-rate 1e-4 --erasure-rate 1e-4 --burst 1% --sectors 2 --sector-size 512 "
        "--truncate 10% --insert 7 --insert 1K@0 --drop 100 --seed 5"
    )
    report = json.loads(run(f"damage a -o b --json {flags}")[1])
    assert report["damaged_size"] == os.path.getsize("b") == 1_080_000 + 7 + 1024 - 100
    assert (report["path"], report["output"], report["seed"], report["size"]) == ("a", "b", 5, len(DATA))
    harms = {harm["kind"]: harm for harm in report["damage"]}
    assert len(harms) == 8
    assert harms["truncation"]["ranges"] == [[1_080_000, 1_200_000]]
    assert (harms["lost_sectors"]["count"], harms["burst"]["bytes"]) == (2, 12_000)
    assert len(run(f"damage a -o c {flags}")[1].splitlines()) == 10


def test_the_map_is_in_the_offsets_of_the_damaged_file(run):
    run("damage a -o b --drop 1K@0 --insert 7@2K --truncate 5 --sectors 9 --bit-rate 1e-3 --map m --seed 1")
    damaged = Path("b").read_bytes()
    erased = within(read_map("m"), 0, len(damaged))
    assert erased == [match.span() for match in re.finditer(rb"\0{4096,}", damaged)]
    assert sum(end - start for start, end in erased) == 9 * 4096


@pytest.mark.skipif(not shutil.which("ddrescuelog"), reason="needs GNU ddrescue")
def test_ddrescuelog_reads_the_map(run):
    report = json.loads(run("damage a -o b --sectors 5 --map m --seed 1 --json")[1])
    listed = subprocess.run(["ddrescuelog", "-b4096", "-l-", "m"], capture_output=True, check=True).stdout
    assert [4096 * int(block) for block in listed.split()] == [a for a, _ in report["damage"][0]["ranges"]]


@pytest.mark.parametrize("flags", ["--bit-rate 1e-4", "--burst 5% --drop 9"])
def test_a_pipe_gets_the_same_damage(run, flags):
    run(f"damage a -o b --seed 3 {flags}")
    command = [sys.executable, "-m", "eccstream", "damage", "-", "--seed", "3", "--json", *flags.split()]
    piped = subprocess.run(command, input=DATA, capture_output=True, check=True)
    assert piped.stdout == Path("b").read_bytes()
    assert json.loads(piped.stderr)["size"] == len(DATA)


def test_the_file_behind_stdin_is_an_input_too(run):
    command = [sys.executable, "-m", "eccstream", "damage", "-", "-o", "a", "-f", "--burst", "1"]
    with open("a", "rb") as file:
        assert subprocess.run(command, stdin=file, capture_output=True).returncode == 2
    assert differences("a") == 0


def test_force_replaces(run):
    Path("b").write_text("old")
    assert run("damage a -o b --burst 1 -f")[0] == 0
    assert differences("b") == 1


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("a --burst 1", 2, "either -o"),
        ("a -o b --in-place --burst 1", 2, "either -o"),
        ("a -o b", 2, "no damage"),
        ("a -o a -f --burst 1", 2, "one of the inputs"),
        ("a -o hard -f --burst 1", 2, "one of the inputs"),
        ("a -o b --map hard -f --burst 1", 2, "one of the inputs"),
        ("a -o b --map ./b -f --burst 1", 2, "name of its own"),
        ("a --in-place --map a -f --burst 1", 2, "name of its own"),
        ("a -o kept --burst 1", 4, "already exists"),
        ("a --in-place --map kept --burst 1", 4, "already exists"),
        ("a --in-place --map no/m --burst 1", 4, "cannot create"),
        ("missing -o b --burst 1", 4, "cannot open"),
        (". -o b --burst 1", 4, "is a folder"),
        (". --in-place --burst 1", 2, "regular file"),
        ("a --in-place --burst 2M", 2, "does not fit"),
        ("a --in-place --drop 60% --drop 60%", 2, "does not fit"),
        ("a --in-place --burst 10@100%", 2, "past the end"),
        ("a --in-place --burst 10@0 --burst 10@9", 2, "overlaps"),
        ("a --in-place --truncate 2M", 2, "there are 1,200,000"),
        ("a --in-place --sectors 294", 2, "there are 293"),
        ("a --in-place --sectors 4K", 2, "--sectors"),
        ("a --in-place --sectors 1 --sector-size 0", 2, "size of a sector"),
        ("a --in-place --burst 150%", 2, "'150%'"),
        ("a --in-place --burst lots", 2, "--burst"),
        ("a --in-place --bit-rate 2", 2, "--bit-rate"),
        ("a --in-place --byte-rate nan", 2, "--byte-rate"),
        ("a --in-place --burst 1 --seed x", 2, "--seed"),
    ],
)
def test_a_refusal_changes_nothing(run, line, code, message):
    os.link("a", "hard")
    Path("kept").write_text("kept")
    result = run(f"damage {line}")
    assert result[0] == code
    assert message in result[2]
    assert sorted(os.listdir()) == ["a", "hard", "kept"]
    assert (differences("a"), Path("kept").read_text()) == (0, "kept")


def test_repair_succeeds_only_with_the_map(run):
    """So many scattered bytes are too much as errors, and within the parity as erasures."""
    Path("a").write_bytes(DATA[:300_000])
    assert run("protect a")[0] == 0
    run("damage a --in-place --erasure-rate 3% --map m --seed 1")
    assert run("repair a")[0] == 3
    assert run("repair a --map m")[0] == 0
    assert Path("a").read_bytes() == DATA[:300_000]


def test_a_rehearsal_with_every_kind_of_damage(run):
    run("protect a")
    flags = "--bit-rate 1e-6 --burst 2% --sectors 3 --drop 100 --insert 9 --truncate 1K"
    run(f"damage a -o b {flags} --map m --seed 1")
    assert run("repair b --sidecar a.ecc --map m")[0] == 0
    assert differences("b") == 0
