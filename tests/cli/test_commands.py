"""The command line, as a process: exit codes, messages and pipes."""

import base64
import json
import os
import shlex
import signal
import subprocess
import sys
import time

import pytest
from harm import (
    COMMAND,
    MIB,
    ROOT,
    WINDOWS,
    Container,
    Sidecar,
    burst,
    decay,
    edit,
    needs,
    noise,
    posix,
    run,
    snapshot,
)

import eccstream
from eccstream import kernel
from eccstream.cli.main import main

ECCSTREAM = shlex.join(COMMAND)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """The same in this process, which is quicker: (exit code, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: (main([*map(str, words)]), *capsys.readouterr())


def one_line(result, code, text):
    returncode, stderr = (
        (result[0], result[2]) if isinstance(result, tuple) else (result.returncode, result.stderr.decode())
    )
    assert returncode == code and text in stderr and stderr.count("\n") == 1, stderr


def test_the_main_job(cli, tmp_path):
    (tmp_path / "photo.raw").write_bytes(noise(2 * MIB))
    assert cli("protect", "photo.raw")[0] == 0
    assert cli("verify", "photo.raw") == (0, "photo.raw: intact\n", "")
    assert cli("verify", "-q", "photo.raw.ecc") == (0, "", "")
    assert "survives  any one burst of up to 19" in cli("info", "photo.raw")[1]
    with decay(tmp_path / "photo.raw") as content:
        burst(content, 5000, 100)
    assert cli("verify", "photo.raw")[:2] == (
        1,
        "photo.raw: 1 damaged range, 4 KiB; repairable, worst column uses 1 of 23 parity symbols\n"
        "  damaged: bytes 4096 to 8191 (4 KiB)\n"
        "  run: eccstream repair photo.raw\n",
    )
    assert cli("repair", "photo.raw.ecc")[0] == 0 and (tmp_path / "photo.raw").read_bytes() == noise(2 * MIB)


def test_every_path_is_tried_and_the_worst_code_wins(cli, tmp_path):
    for name in ("intact", "edited", "damaged", "lost"):
        (tmp_path / name).write_bytes(noise(100_000))
    assert cli("protect", "intact", "edited", "-q", "damaged", "lost") == (0, "", "")
    edit(tmp_path / "edited", b"edit")
    for name, share in (("damaged", 0.01), ("lost", 0.5)):
        with decay(tmp_path / name) as content:
            burst(content, 0.2, share)
    paths = ["lost", "absent", "damaged", "edited", "intact"]
    for first, expected in enumerate([3, 4, 1, 5, 0]):
        code, out, _ = cli("verify", "--json", *reversed(paths[first:]))
        assert code == expected
        assert [json.loads(line)["exit_code"] for line in out.splitlines()] == [0, 5, 1, 4, 3][: 5 - first]


@pytest.mark.parametrize(
    "name", ["two words", "line\nbreak", "-dash", "größe 写真", "caf\udce9", "\x1b[2Jescape", "it's"]
)
@posix
def test_any_name_round_trips_and_stays_text(cli, tmp_path, name):
    (tmp_path / name).write_bytes(noise(5000))
    assert cli("protect", "--", name)[0] == cli("encode", "--", name)[0] == 0
    with decay(tmp_path / name) as content:
        content[0] ^= 1
    report = json.loads(cli("verify", "--json", "--", name)[1])
    exact = base64.b64decode(report["path_base64"]) if "path_base64" in report else report["path"].encode()
    assert exact == os.fsencode(name)
    lines = cli("verify", "--", name)[1].splitlines()
    assert len(lines) == 3 and all(line.isprintable() for line in lines)
    hint = lines[-1].replace("run: eccstream", ECCSTREAM)
    assert subprocess.run([needs("bash"), "-c", hint], capture_output=True, check=False).returncode == 0
    (tmp_path / name).unlink()
    assert cli("decode", "--", f"{name}.ecs")[0] == 0 and (tmp_path / name).read_bytes() == noise(5000)


@pytest.mark.parametrize(
    ("words", "code", "text"),
    [
        ("verify absent", 4, "absent: cannot open: No such file"),
        ("protect absent", 4, "absent: cannot open: No such file"),
        ("verify plain", 4, "has no sidecar plain.ecc"),
        ("repair folder", 4, "has no sidecar folder.ecc"),
        ("verify plain --sidecar data.ecc", 4, "sidecar of another file"),
        ("verify data --sidecar plain", 4, "plain: not an eccstream sidecar or container"),
        ("verify data --sidecar data", 2, "its own sidecar"),
        ("verify folder --sidecar data.ecc", 4, "protects a file"),
        ("decode plain -o out", 4, "plain: not an eccstream sidecar or container"),
        ("decode data.ecc -o out", 4, "is a sidecar, not a container"),
        ("encode folder", 4, "is a folder"),
        ("encode plain -o folder -f", 4, "is a folder"),
        ("encode plain -o absent/out", 4, "absent/out: cannot create: No such file"),
        ("protect data", 4, "data.ecc: already exists"),
        ("protect plain --sidecar plain -f", 2, "may not be one of the inputs"),
        ("protect plain -r 0", 2, "from 0.5 to 1000 percent"),
        ("protect plain -r nan", 2, "from 0.5 to 1000 percent"),
        ("protect plain -r lots", 2, "not a percentage"),
        ("protect plain -c reed", 2, "choose from"),
        ("protect plain --span 1", 2, "span must be"),
        ("protect plain data --sidecar out", 2, "single PATH"),
        ("protect plain -j 0", 2, "from 1 up"),
        ("repair data --salvage", 2, "needs -o"),
        ("repair data --map plain", 4, "not a ddrescue map: line 1"),
        ("verify data --frobnicate", 2, "unrecognized"),
        ("frobnicate", 2, "invalid choice"),
    ],
)
def test_bad_input_gets_one_clear_line_and_leaves_nothing(cli, tmp_path, words, code, text):
    Sidecar(tmp_path, noise(50_000))
    (tmp_path / "plain").write_bytes(noise(50_000, 1))
    (tmp_path / "folder").mkdir()
    before = snapshot(tmp_path)
    one_line(cli(*words.split()), code, text.removesuffix("No such file") if WINDOWS else text)
    status, out, err = cli(*words.split(), "--json")
    report = json.loads(out)
    assert (status, err, report["version"], report["status"], report["exit_code"]) == (
        code,
        "",
        1,
        "error",
        code,
    )
    assert report["error"]["message"] and snapshot(tmp_path) == before


def test_beyond_repair_says_what_is_lost_and_what_to_try(cli, tmp_path):
    subject = Container(tmp_path, noise(MIB), span=MIB // 2)
    subject.main.write_bytes(subject.originals[0][: len(subject.originals[0]) // 2])
    for verb in ("verify", "decode"):
        code, out, _ = cli(verb, "data.ecs")
        assert code == 3 and "cut short: all from byte 524,288" in out
        assert out.endswith("run: eccstream decode data.ecs --salvage -o OUT\n")


def test_a_tree_prints_only_what_needs_attention(cli, tmp_path):
    (tmp_path / "album").mkdir()
    for name in "abcde":
        (tmp_path / "album" / name).write_bytes(noise(100, ord(name)))
    assert cli("protect", "album")[1].startswith("album: 5 files, 500 bytes protected")
    (tmp_path / "album/a").unlink()
    (tmp_path / "album/b").rename(tmp_path / "album/z")
    code, out, _ = cli("verify", "album")
    out = out.replace(os.sep, "/")
    assert code == 1 and out.splitlines()[:2] == ["missing: album/a", "renamed: album/b -> z"]
    assert out.splitlines()[2].startswith("album: 3 files intact, 1 missing, 1 renamed; repairable")
    assert [cli(verb, "album")[0] for verb in ("repair", "update")] == [5, 0]
    assert cli("verify", "album") == (0, "album: 5 files intact\n", "")


def test_a_bug_is_exit_4_and_no_traceback(cli, tmp_path, monkeypatch):
    Sidecar(tmp_path, b"data")
    monkeypatch.setattr("eccstream.engine.file.verify.verify_file", lambda *_: 1 / 0)
    one_line(cli("verify", "data"), 4, "a bug in eccstream: ZeroDivisionError")


def test_tar_through_a_pipe_with_damage_between(tmp_path):
    damage = f"{ECCSTREAM} damage - -o - -q --bit-rate 1e-4 --seed 1"
    script = f"tar c -C {ROOT} eccstream | {ECCSTREAM} encode | {damage} | {ECCSTREAM} decode | tar x"
    result = subprocess.run(
        [needs("bash"), "-o", "pipefail", "-c", script], cwd=tmp_path, capture_output=True, check=True
    )
    assert b"repaired" in result.stderr
    assert (tmp_path / "eccstream/api.py").read_bytes() == (ROOT / "eccstream/api.py").read_bytes()


def test_results_go_to_stderr_when_stdout_carries_data():
    encoded = run("encode", "--json", input=b"data")
    decoded = run("decode", "--json", input=encoded.stdout)
    assert decoded.stdout == b"data" and json.loads(decoded.stderr)["status"] == "intact"
    assert run("verify", "-", input=encoded.stdout).stdout.splitlines() == [b"<stdin>: intact"]
    assert run("decode", input=encoded.stdout).stderr == b""
    assert WINDOWS or run("decode", "-o", "/dev/stdout", input=encoded.stdout).stdout == b"data"


@pytest.mark.parametrize(("lost", "code"), [(0.01, 1), (0.4, 3)])
def test_the_advice_on_stdin_can_be_followed(tmp_path, lost, code):
    content = bytearray(run("encode", input=noise(MIB)).stdout)
    burst(content, 0.3, lost)
    checked = run("verify", "-", input=content)
    words = checked.stdout.decode().partition("pipe it again into: eccstream ")[2].split()
    assert checked.returncode == code
    assert run(*words, input=content, cwd=tmp_path).returncode == (code if code == 3 else 0)
    output = (tmp_path / "OUT").read_bytes()
    assert len(output) == MIB and (output == noise(MIB)) == (code == 1)


@pytest.mark.parametrize("verb", ["encode", "decode"])
@posix
def test_binary_output_to_a_terminal_is_refused(verb):
    master, terminal = os.openpty()
    one_line(run(verb, stdout=terminal), 2, "not written to a terminal")
    os.close(master), os.close(terminal)


def test_a_closed_pipe(tmp_path):
    Sidecar(tmp_path, noise(MIB))
    reading, writing = os.pipe()
    os.close(reading)
    one_line(run("encode", "data", "-o", "-", cwd=tmp_path, stdout=writing), 4, "the pipe was closed")
    one_line(run("verify", "data", cwd=tmp_path, stdout=writing), 4, "the pipe was closed")
    os.close(writing)


def test_a_full_disk(tmp_path):
    resource = pytest.importorskip("resource")
    (tmp_path / "data").write_bytes(noise(MIB))
    small = {
        "preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)),
        "cwd": tmp_path,
    }
    one_line(run("protect", "data", **small), 4, "data.ecc: cannot write: File too large")
    assert os.listdir(tmp_path) == ["data"]
    if os.path.exists("/dev/full"):
        one_line(run("encode", "data", "-o", "/dev/full", cwd=tmp_path), 4, "No space left on device")


@posix
def test_an_unwritable_folder(tmp_path):
    subject = Sidecar(tmp_path, noise(MIB))
    with decay(subject.main) as content:
        content[0] ^= 1
    subject.main.chmod(0o444)
    tmp_path.chmod(0o555)
    one_line(
        run("encode", "data", cwd=tmp_path, powerless=True), 4, "data.ecs: cannot create: Permission denied"
    )
    assert run("repair", subject.main, powerless=True).returncode == 0 and subject.is_original()
    assert subject.main.stat().st_mode & 0o777 == 0o444
    tmp_path.chmod(0o755)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("times", [1, 30])
@posix
def test_an_interrupt_leaves_no_partial_file(tmp_path, number, times):
    options = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "cwd": tmp_path}
    listening = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731
    with subprocess.Popen(
        [*COMMAND, "encode", "--span", "1M", "-o", "out"], preexec_fn=listening, **options
    ) as process:
        process.stdin.write(noise(8 * MIB))
        process.stdin.flush()
        for _ in range(times):
            process.send_signal(number)
            time.sleep(0.0002)
        # As it exits, Python gives up its handlers, and a late signal ends it by itself.
        assert process.wait(30) in ((128 + number, -number) if times > 1 else (128 + number,))
        assert process.stderr.read() == b"eccstream: interrupted\n"
    assert not os.listdir(tmp_path)


@posix
def test_a_progress_bar_on_a_terminal_only(tmp_path):
    def encode_slowly(stderr):
        command = [*COMMAND, "encode", "--span", "1M", "-f", "-o", tmp_path / "out"]
        env = {**os.environ, "TQDM_NCOLS": "80", "TQDM_NROWS": "24"}
        with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=stderr, env=env) as process:
            process.stdin.write(noise(8 * MIB))
            time.sleep(0.3)  # A shorter job has no bar.
            said = process.communicate(noise(2 * MIB))[1]
        assert process.returncode == 0
        return said

    master, terminal = os.openpty()
    encode_slowly(terminal)
    os.write(terminal, b".")
    assert b"\rencode: " in os.read(master, 4096)
    assert encode_slowly(subprocess.PIPE) == b""
    os.close(master), os.close(terminal)


def test_the_version_names_the_kernel():
    assert (
        run("--version").stdout.decode()
        == f"eccstream {eccstream.__version__} (kernel: {kernel.name()}){os.linesep}"
    )
    one_line(run("--version", env={**os.environ, "ECCSTREAM_KERNEL": "mmx"}), 2, "numpy")


@pytest.mark.parametrize("words", [["--help"], ["verify", "data"]])
def test_help_and_an_intact_file_load_nothing_heavy(tmp_path, words):
    if kernel.name() == "numpy":
        pytest.skip("the twin is NumPy")
    Sidecar(tmp_path, b"data")
    result = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], *words],
        cwd=tmp_path,
        capture_output=True,
        check=True,
    )
    loaded = {line.split("|")[-1].strip() for line in result.stderr.decode().splitlines()}
    assert "argparse" in loaded and not loaded & {"numpy", "pluggy", "tqdm", "importlib.metadata"}


def test_bash_completes_commands_and_options():
    script = run("--completion", "bash").stdout.decode()

    def complete(*words):
        ask = f"COMP_WORDS=({shlex.join(words)}); COMP_CWORD={len(words) - 1}; _shtab_eccstream"
        ask += '; echo "${COMPREPLY[@]}"'
        return subprocess.check_output(
            [needs("bash"), "-c", f"{script}\n{ask}"], text=True, stderr=subprocess.DEVNULL
        ).split()

    assert complete("eccstream", "rep") == ["repair"]
    assert complete("eccstream", "repair", "--sal") == ["--salvage"]


def test_zsh_accepts_its_completion_script():
    script = run("--completion", "zsh").stdout
    assert script.startswith(b"#compdef eccstream") and b"--salvage" in script
    subprocess.run([needs("zsh"), "-n"], input=script, check=True)
