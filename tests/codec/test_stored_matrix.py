"""Data outlives the plugin that protected it."""

import io
import itertools
import json
import os
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pytest
from harm import CELL, KIB, ROOT, burst, decay, edit, flip, noise, run, wipe

import eccstream
from eccstream import kernel
from eccstream.cli.main import main
from eccstream.codec.registry import get_codec
from eccstream.engine.stripe.codecs import codec_of, describe
from eccstream.engine.stripe.scheme import Scheme
from eccstream.format.layout import LONGEST_SPEC, Code
from eccstream.format.matrix import ParityMatrix, build_tail, coded_size, fits, tail_size
from eccstream.format.metadata import read_header

FIXTURES = ROOT / "fixtures/stored-matrix"
PLUGIN = (FIXTURES / "eccstream_samples.py").read_text()
CHANGED = PLUGIN.replace("VERSION = 0", "VERSION = 1")
DATA = noise(600 * KIB)
USED = "its stored matrix was used"


@pytest.fixture(autouse=True)
def samples(site):
    site.install("samples", PLUGIN)


def become(site, text):
    site.empty()
    if text:
        site.install("samples", text)


def harm(content, start=50_000):
    """A burst, and a few flipped bits of which two share a cell."""
    burst(content, start, 9000)
    for at in (100_001, 100_900, 201_234, 290_000):
        content[at] ^= 0x20


def protected(tmp_path, codec, form="file", content=DATA, **options):
    """What was protected, its sidecar, and the file that holds the content."""
    path = file = tmp_path / "data"
    if form == "folder":
        path.mkdir()
        (path / "small").write_bytes(b"small")
        file = path / "large"
    file.write_bytes(content)
    eccstream.protect(path, codec=codec, **options)
    return path, tmp_path / "data.ecc", file


def encoded(codec, **options):
    eccstream.encode(io.BytesIO(DATA), container := io.BytesIO(), codec=codec, **options)
    return bytearray(container.getvalue())


class Pipe(io.RawIOBase):
    def __init__(self, content):
        self.readinto = io.BytesIO(content).readinto

    def readable(self):
        return True


def decoded(container, **options):
    report = eccstream.decode(Pipe(container), output := io.BytesIO(), **options)
    return report, output.getvalue()


def metadata_cells(content):
    return [at for at in range(0, len(content), CELL) if content[at : at + 8] == b"\x89eccstrm"]


def set_tail(content, at, matrix, seal=True):
    """Put another matrix into the metadata cell at an offset; or none, as a program without them does."""
    stripe, slot = read_header(bytes(content[at : at + CELL]))
    size, end = tail_size(stripe.layout), at + CELL - 4
    content[end - size : end] = (
        build_tail(matrix, stripe.set_id, stripe.layout, slot) if matrix else bytes(size)
    )
    content[end : end + 4] = (kernel.crc32c(bytes(content[at:end])) ^ (not seal)).to_bytes(4, "little")


@pytest.mark.parametrize("later", [None, CHANGED], ids=["gone", "changed"])
@pytest.mark.parametrize("form", ["file", "folder"])
@pytest.mark.parametrize("codec", [pytest.param("checkers", marks=pytest.mark.slow), "cauchy"])
def test_verify_repair_and_update_need_no_plugin(site, tmp_path, codec, form, later):
    path, sidecar, file = protected(tmp_path, codec, form, span=320 * KIB)
    stored = sidecar.read_bytes()
    become(site, later)
    with decay(file) as content:
        harm(content)
    with decay(sidecar) as content:
        wipe(content, len(content) * 5 // 8, 2 * CELL)
    for verb, status in ((eccstream.verify, "repairable"), (eccstream.repair, "repaired")):
        report = verb(path)
        assert report.status == status and sum(USED in notice for notice in report.notices) == 1
    assert (file.read_bytes(), sidecar.read_bytes()) == (DATA, stored)

    edit(file, DATA + noise(20_000))
    report = eccstream.update(path)
    assert report.status == "protected" and USED in report.notices[-1]
    for text in (None, PLUGIN):  # The new parity is the old plugin's too.
        become(site, text)
        with decay(file) as content:
            burst(content, len(DATA) + 5000, 3000)
        report = eccstream.repair(path)
        assert report.status == "repaired" and any(USED in one for one in report.notices) == (not text)


@pytest.mark.parametrize(
    "later",
    [None, CHANGED, PLUGIN.replace('Number("k"', 'Number("data"'), PLUGIN + "LinearCodec = None"],
    ids=["gone", "changed", "other parameters", "broken"],
)
def test_a_pipe_needs_no_plugin(site, later):
    container = encoded("cauchy", span=200 * KIB)
    become(site, later)
    harm(container)
    container[400_000:400_000] = b"shifted"
    report, output = decoded(container)
    assert output == DATA and USED in report.notices[-1]


def test_a_plugin_that_no_longer_decodes_is_passed_over(site):
    container = encoded("rijndael")
    become(site, PLUGIN + "Summed.decode = lambda self, shards, erased: DecodeResult(shards[0] > 255)")
    burst(container, 50_000, 9000)
    report, output = decoded(container)
    assert output == DATA and "no longer decodes" in report.notices[-1]


def test_every_pattern_that_the_code_can_fill_is_filled(site):
    plugin = get_codec("cauchy:k=6,m=4")
    code, data = describe(plugin), np.frombuffer(noise(6 * 9), np.uint8).reshape(6, 9)
    sent = np.vstack([data, plugin.encode(data)])
    site.empty()
    for erased in map(list, itertools.combinations(range(10), 4)):
        received = sent.copy()
        received[erased] = 0
        assert not codec_of(code).decode(received, erased).failed.any() and (received == sent).all()


@pytest.mark.parametrize("damage", ["all but a quarter", "noise", "the whole first stripe's"])
def test_the_matrix_survives_with_the_headers(site, damage):
    container = encoded("cauchy:k=232,m=23", span=300 * KIB)
    cells = metadata_cells(container)
    first, second = cells[: len(cells) // 2], cells[len(cells) // 2 :]
    site.empty()
    for at in cells:
        if damage == "noise":
            flip(cell := container[at : at + CELL], 0.02, seed=at)
            container[at : at + CELL] = cell
        elif at not in (first[3 : 3 + -(-len(first) // 4)] if damage == "all but a quarter" else second):
            burst(container, at + 1020, CELL - 1020)
    burst(container, second[0] + CELL + 10, 100)
    burst(container, CELL + 10, 100)
    assert decoded(container)[1] == DATA


def test_a_copy_lends_its_matrix(site, tmp_path):
    path, sidecar, file = protected(tmp_path, "cauchy")
    copy = bytearray(sidecar.read_bytes())
    site.empty()
    with decay(sidecar) as content:
        for at in metadata_cells(content):
            set_tail(content, at, None)
    with decay(file) as content:
        harm(content)
    assert eccstream.info(path).needs_plugin and eccstream.repair([path])[0].exit_code == 4
    assert eccstream.repair(path, copies=[io.BytesIO(copy)]).ok and file.read_bytes() == DATA


def test_a_cell_that_was_mended_without_its_tail_gets_it_back(site, tmp_path):
    path, sidecar, _ = protected(tmp_path, "cauchy")
    stored = sidecar.read_bytes()
    site.empty()
    with decay(sidecar) as content:
        set_tail(content, 0, None)
    assert eccstream.repair(path).status == "repaired" and sidecar.read_bytes() == stored
    with decay(sidecar) as content:
        for at in metadata_cells(content):
            set_tail(content, at, None)
    assert eccstream.verify(path).status == "intact"


@pytest.mark.parametrize("sealed", [True, False])
def test_a_forged_matrix_leads_to_no_wrong_byte_and_no_wrong_parity(site, tmp_path, sealed):
    path, sidecar, file = protected(tmp_path, "cauchy:k=8,m=3")
    become(site, CHANGED)
    forged = describe(get_codec("cauchy:k=8,m=3")).stored_matrix()
    site.empty()
    with decay(sidecar) as content:
        cells = metadata_cells(content)
        for at in cells:
            set_tail(content, at, forged, sealed)
        burst(content, next(at for at in range(0, len(content), CELL) if at not in cells), 100)
    stored = sidecar.read_bytes()

    def refused(verb):
        before, [report] = file.read_bytes(), verb([path])
        assert "does not give the stored parity" in str(report.error)
        assert (file.read_bytes(), sidecar.read_bytes()) == (before, stored)

    refused(eccstream.repair)
    with decay(file) as content:
        burst(content, 50_000, 9000)
    refused(eccstream.repair)
    edit(file, DATA + b"more")
    refused(eccstream.update)


@pytest.mark.parametrize(
    "change",
    [{"polynomial": 0x101}, {"polynomial": 0}, {"distance": 0}, {"distance": 65535}, {"entries": bytes(640)}],
    ids=lambda change: str(change)[:24],
)
def test_an_absurd_matrix_is_refused(site, change):
    container, matrix = encoded("cauchy"), describe(get_codec("cauchy")).stored_matrix()
    site.empty()
    for at in metadata_cells(container):
        set_tail(container, at, matrix._replace(**change))
    harm(container)
    with pytest.raises(eccstream.UnrecoverableError if "entries" in change else eccstream.CodecError):
        decoded(container)


@pytest.mark.parametrize("spec_length", [6, LONGEST_SPEC])
@pytest.mark.parametrize("length", [0, 1, 70_000, 500_000, 1 << 20, 3 << 20, 1 << 30])
def test_there_is_room_for_the_largest_matrix(spec_length, length):
    matrix = ParityMatrix(0x11D, 129, bytes(127 * 128))
    code = Code("x" * spec_length, 255, 127, 129, 128, 8, lambda: matrix)
    layout = Scheme(code, 1 << 30, None).layout(length, holds_data=False)
    assert fits(code) and layout.slots * tail_size(layout) >= coded_size(code) * (
        2 if spec_length == 6 else 1
    )


@pytest.mark.parametrize(("n", "k", "bits"), [(257, 129, 8), (257, 1, 8), (1100, 1, 1), (725, 362, 1)])
def test_the_flag_means_nothing_beyond_the_limits(n, k, bits):
    assert not fits(Code("x", n, k, 1, 0, bits))


@pytest.mark.parametrize(("codec", "why"), [("shuffled", "is not linear"), ("long", "too large to store")])
def test_protect_says_once_that_a_plugin_will_be_needed(site, tmp_path, capsys, codec, why):
    site.install(
        "long",
        "from eccstream.plugin import *\n@hookimpl\ndef eccstream_codecs():\n"
        "    return [Family('long', '', lambda request: LdpcCodec(request.spec(), 2000, 1800))]",
    )
    paths = [tmp_path / name for name in "abc"]
    for path in paths:
        path.write_bytes(DATA[:9000])
    assert main(["protect", "-q", "-c", codec, *map(str, paths[:2])]) == 0
    assert capsys.readouterr().err.count(why) == 1 and eccstream.info(paths[0]).needs_plugin
    assert not eccstream.protect(paths[2], codec="rijndael").notices


def test_a_plugin_that_is_linear_only_on_the_sample_protects_nothing(site):
    lines = "\n    def encode(self, data):\n        return self._sum(data, range(self.k))[None]"
    become(site, PLUGIN.replace(lines, f"{lines} ^ np.uint8(data.shape[1] > 999)"))
    with pytest.raises(eccstream.CodecError, match="linear on some data only"):
        encoded("rijndael")


@pytest.mark.parametrize("later", [None, CHANGED], ids=["gone", "changed"])
@pytest.mark.parametrize("form", ["file", "folder", "container"])
def test_salvage_writes_what_it_can_without_plugin_or_matrix(site, tmp_path, form, later):
    path, _, file = protected(tmp_path, "shuffled", form, span=200 * KIB)
    if form == "container":
        path = file = tmp_path / "data.ecs"
        file.write_bytes(encoded("shuffled", span=200 * KIB))
    become(site, later)
    with decay(file) as content:
        burst(content, 50_000, 100)
        content[content.index(DATA[300_000:300_016])] ^= 1
        if form == "container":  # The parity of a stripe whose data is sound.
            burst(content, len(content) - CELL - 2000, 100)
    output = tmp_path / "out"
    [refused] = eccstream.repair([path], output=output)
    assert refused.exit_code == 4 and (later or "--salvage" in str(refused.error))
    report = eccstream.repair(path, output=output, salvage=True)
    assert report.exit_code == 3 and any("could not be used" in notice for notice in report.notices)
    if form == "container":
        salvaged = decoded(output.read_bytes(), salvage=True)[1]
    else:
        salvaged = (output / "large" if form == "folder" else output).read_bytes()
    assert (
        90 < sum(a != b for a, b in zip(salvaged, DATA, strict=True)) <= 100
        and salvaged[60_000:] == DATA[60_000:]
    )


def test_what_a_code_fills_is_kept_apart_from_what_the_search_finds(site, tmp_path, capsys):
    assert main(["codecs", "cauchy", "--json"]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert [shown[key] for key in ("n", "k", "d", "erasures", "errors_corrected")] == [88, 80, 9, 8, 2]
    codec, rng = get_codec("cauchy"), np.random.default_rng(0)
    received = np.zeros((88, 20), np.uint8)  # Two errors are still found beside four erasures.
    received[[3, 9, 40, 41, 70, 85]] = rng.integers(1, 256, (6, 20))
    assert not codec.decode(received, [3, 9, 40, 85]).failed.any() and not received.any()
    container = encoded("cauchy")
    site.empty()
    info, cells = eccstream.info(io.BytesIO(container)), metadata_cells(container)
    assert (info.distance, info.errors_found, info.errors_found_without_plugin) == (9, 2, 2)
    for at in range(0, len(container), CELL):  # Too many bad cells to erase, and one error in each column.
        container[at + at // CELL] ^= 0xFF * (at not in cells)
    report, output = decoded(container)
    assert (output, report.parity_used, report.parity_symbols) == (DATA, 2, 8)


def test_a_redundancy_beyond_a_family_is_the_users_mistake(site):
    with pytest.raises(eccstream.UsageError, match=r"cannot meet a redundancy of 3%.*1 to 247.*higher -r"):
        get_codec("cauchy", 3)
    become(site, PLUGIN.replace("data_for(m)", "data_for(m, most=247)"))
    with pytest.raises(eccstream.UsageError, match=r"267 data shards.*give -r 3\.24 or more"):
        get_codec("cauchy", 3)
    assert get_codec("cauchy", 3.24).k == 247


def test_the_frozen_files_are_still_written_and_read(site, tmp_path):
    runpy.run_path(str(FIXTURES / "make.py"))["make"](tmp_path)
    frozen = {path.name: path.read_bytes() for path in FIXTURES.glob("*-*.ec?")}
    original = (FIXTURES / "original").read_bytes()
    assert frozen == {path.name: path.read_bytes() for path in tmp_path.glob("*.ec?")}
    site.empty()
    for codec in ("checkers", "cauchy", "rijndael"):
        container = io.BytesIO(frozen[f"repairable-{codec}.ecs"])
        assert eccstream.repair(container, output=(output := io.BytesIO())).status == "repaired"
        assert output.getvalue() == frozen[f"good-{codec}.ecs"] and decoded(output.getvalue())[1] == original
        burst(content := bytearray(original), 100, 3000)
        sidecar = io.BytesIO(frozen[f"good-{codec}.ecc"])
        eccstream.repair(io.BytesIO(content), sidecar=sidecar, output=(output := io.BytesIO()), force=True)
        assert output.getvalue() == original
    with pytest.raises(eccstream.CodecError, match="shuffled is not installed"):
        decoded(frozen["unsupported-shuffled.ecs"])


@pytest.mark.slow
def test_with_pip_and_the_command_line(tmp_path):
    """A binary and a GF(2^8) plugin; a file, a folder and a pipe; uninstalled, then changed."""
    package, user, work = tmp_path / "package", tmp_path / "prefix", tmp_path / "work"
    site = user / f"lib/python{sys.version_info[0]}.{sys.version_info[1]}/site-packages"
    environment = {**os.environ, "PYTHONPATH": str(site)}

    def pip(*words):
        subprocess.run([sys.executable, "-m", "pip", "-q", *words], env=environment, check=True)

    def install(text):
        shutil.rmtree(package, ignore_errors=True)
        package.mkdir()
        (package / "eccstream_samples.py").write_text(text)
        (package / "pyproject.toml").write_text(
            '[project]\nname = "eccstream-samples"\nversion = "1.0"\n'
            '[project.entry-points.eccstream]\nsamples = "eccstream_samples"\n'
        )
        pip("install", "--no-deps", "--no-index", "--no-build-isolation", "--prefix", user, package)

    def command(*words, **options):
        result = run(*words, cwd=work, env=environment, **options)
        assert result.returncode == 0, result.stderr
        return result

    def repair_all(reason):
        said = f"{reason}; {USED}".encode()
        for codec, container in containers.items():
            files = work / codec, work / f"{codec}-folder/file"
            for file in files:
                with decay(file) as content:
                    harm(content)
            assert command("repair", codec, f"{codec}-folder").stdout.count(said) == 2
            harm(content := bytearray(container))
            result = command("decode", input=bytes(content))
            assert [result.stdout, *(file.read_bytes() for file in files)] == [
                DATA
            ] * 3 and said in result.stderr

    install(PLUGIN)
    containers = {}
    for codec in ("checkers", "cauchy"):
        (work / f"{codec}-folder").mkdir(parents=True)
        for file in (codec, f"{codec}-folder/file"):
            (work / file).write_bytes(DATA)
        command("protect", "-c", codec, codec, f"{codec}-folder")
        containers[codec] = command("encode", "-c", codec, input=DATA).stdout
    # pip removes only what lies below its own prefix.
    uninstall = f"import sys, runpy; sys.prefix = {str(user)!r}; runpy.run_module('pip', run_name='__main__')"
    subprocess.run(
        [sys.executable, "-c", uninstall, "uninstall", "-qy", "eccstream-samples"],
        env=environment,
        check=True,
    )
    repair_all("is not installed")
    install(CHANGED)
    repair_all("has changed")


def test_a_woven_set_needs_no_plugin_but_for_a_new_rate(site, tmp_path, small_stripes):
    small_stripes(320 * KIB, rows=80)
    path, _, file = protected(tmp_path, "cauchy", "folder")
    become(site, None)
    edit(path / "small", b"other")
    assert eccstream.update(path).ok and eccstream.info(path).format_version == 2
    with decay(file) as content:
        harm(content)
    assert USED in eccstream.repair(path).notices[-1] and file.read_bytes() == DATA
    with pytest.raises(eccstream.UsageError, match="needs the plugin"):
        eccstream.update(path, repack=True, redundancy=20)
    assert eccstream.update(path, repack=True).ok
