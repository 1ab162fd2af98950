"""The C kernel without Python: under sanitizers, with GFNI emulated, and on an emulated ARM."""

import os
import platform
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from eccstream import kernel

HERE = Path(__file__).parent
KERNEL = HERE.parents[1] / "eccstream" / "kernel" / "c"
SOURCES = [HERE / "selftest.c", *(path for path in KERNEL.glob("*.c") if "binding" not in path.name)]
FLAGS = ["-std=gnu11", "-Wall", "-Wextra", "-Werror", f"-I{KERNEL}"]
SANITIZE = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]


def require(present, package):
    if not present:
        give_up = pytest.fail if os.environ.get("ECCSTREAM_REQUIRE_TOOLS") else pytest.skip
        give_up(f"needs Debian's {package}")


def run(*command, cwd=None):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [line.split() for line in done.stdout.splitlines()]


def compiles(program, *flags):
    command = ["gcc", *flags, "-xc", "-", "-o", os.devnull]
    return shutil.which("gcc") and not subprocess.run(command, input=program, capture_output=True).returncode


@pytest.fixture(scope="module")
def sanitized(tmp_path_factory):
    """The name and digest of each path of this machine; on x86 also GFNI and VPCLMULQDQ, emulated."""
    require(compiles(b"int main(void) {}", *SANITIZE), "gcc, with its sanitizers")
    folder, sources = tmp_path_factory.mktemp("selftest"), SOURCES
    if platform.machine() == "x86_64":
        require(compiles(b"#include <simde/x86/gfni.h>", "-E"), "libsimde-dev")
        affected = [path for path in SOURCES if re.search("gfni|vpclmul|dispatch", path.name)]
        run(
            "gcc",
            "-c",
            "-O0",
            *FLAGS,
            *SANITIZE,
            "-include",
            HERE / "gfni_emulation.h",
            *affected,
            cwd=folder,
        )
        run("gcc", "-c", "-O1", HERE / "gfni_emulation.c", cwd=folder)
        sources = [*(path for path in SOURCES if path not in affected), *folder.glob("*.o")]
    run("gcc", "-O0", *FLAGS, *SANITIZE, *sources, "-o", folder / "selftest")
    return run(folder / "selftest")


@pytest.mark.slow
def test_every_path_is_clean_and_gives_the_portable_bytes(sanitized):
    names = [name for name, _ in sanitized]
    assert set(names) >= {"portable", *kernel.available()[:-1]}
    assert names.count("gfni") == ("avx2" in names) + ("avx512" in names)
    assert names.count("avx2") in (0, 2)
    assert len({digest for _, digest in sanitized}) == 1, sanitized


@pytest.mark.slow
def test_neon_gives_the_portable_bytes(sanitized, tmp_path):
    require(shutil.which("aarch64-linux-gnu-gcc"), "gcc-aarch64-linux-gnu and libc6-dev-arm64-cross")
    require(shutil.which("qemu-aarch64"), "qemu-user")
    run("aarch64-linux-gnu-gcc", "-O1", "-static", *FLAGS, *SOURCES, "-o", tmp_path / "selftest")
    digest = dict(sanitized)["portable"]
    with_pmull, with_crc, with_neither, portable = run("qemu-aarch64", tmp_path / "selftest")
    assert with_pmull == with_crc == with_neither == ["neon", digest]
    assert portable == ["portable", digest]
