"""Build a wheel for every platform into dist/, check each, and run those that can be run here.

The Python files are those of an ordinary build without a compiler; each wheel gets its kernel added.
"""

import os
import random
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import cross
import windows
from cross import KERNEL, ROOT, TARGETS

DIST = ROOT / "dist"


def run(*words: object, **options: object) -> bytes:
    done = subprocess.run([*map(str, words)], capture_output=True, **options)
    if done.returncode:
        sys.exit(
            f"{' '.join(done.args)} failed:\n{(done.stdout[-4000:] + done.stderr).decode(errors='replace')}"
        )
    return done.stdout


def tool(*words: object, **options: object) -> str:
    return run(sys.executable, "-m", *words, **options).decode()


def require(holds: object, fault: str) -> None:
    if not holds:
        sys.exit(fault)


def without_kernel(scratch: Path) -> Path:
    """The content of a wheel that has been made from the sdist."""
    tool("build", "-o", scratch / "plain", ROOT, env={**os.environ, "CC": "false"})
    shutil.copy(next(scratch.glob("plain/*.tar.gz")), DIST)
    tool("wheel", "unpack", "-d", scratch / "content", next(scratch.glob("plain/*.whl")))
    return next(scratch.glob("content/*"))


def build(target: cross.Target, content: Path, scratch: Path) -> Path:
    tree = shutil.copytree(content, scratch / target.tag / "tree")
    cross.kernel(target, tree / "eccstream" / "kernel")
    tool("wheel", "pack", "-d", tree.parent, tree)
    name = tool("wheel", "tags", "--platform-tag", target.tag, next(tree.parent.glob("*.whl"))).strip()
    return Path(shutil.copy(tree.parent / name, DIST))


def audit(wheel: Path, target: cross.Target) -> None:
    tool("abi3audit", "--strict", wheel)
    if "linux" in target.tag:
        verdict = " ".join(tool("auditwheel", "show", wheel).split())
        glibc = re.search(r'following platform tag: "manylinux_2_(\d+)_', verdict)
        require(glibc and int(glibc[1]) <= 17, f"{wheel.name} does not keep to its tag: {verdict}")


def main_job(python: list[object], environment: dict[str, str], folder: Path) -> str:
    """Protect, damage, repair and update a file; and send it through a pipe. Returns the version line."""

    def eccstream(line: str, given: bytes = b"") -> bytes:
        return run(*python, "-m", "eccstream", *line.split(), cwd=folder, env=environment, input=given)

    version, original, file = (
        eccstream("--version").decode().strip(),
        random.Random(0).randbytes(3 << 20),
        folder / "file",
    )
    require("numpy" not in version, f"the kernel does not load: {version}")
    file.write_bytes(original)
    eccstream("protect file")
    eccstream("damage file --in-place --burst 5% --bit-rate 1e-5 --seed 1")
    require(file.read_bytes() != original, "not damaged")
    eccstream("repair file")
    require(file.read_bytes() == original, "not repaired")
    file.write_bytes(original + b"more")
    eccstream("update file")
    eccstream("verify file")
    require(eccstream("decode", eccstream("encode -c bch", original)) == original, "not decoded")
    return version


def run_on_linux(wheel: Path, folder: Path) -> str:
    tool("venv", folder / "env")
    run(folder / "env/bin/pip", "install", "--no-compile", "--only-binary", ":all:", wheel)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    return f"run: {main_job([folder / 'env/bin/python'], environment, folder)}"


def run_on_windows(wheel: Path, folder: Path) -> str:
    windows.set_up(checkout=False)
    windows.install(folder / "packages", wheel)
    return f"run under Wine: {main_job(*windows.command(folder / 'packages'), folder)}"


def emulate_aarch64(_: Path, folder: Path) -> str:
    """The kernel's self-test, from the wheel's compiler and flags. Every path must give x86-64's bytes."""
    sources = [
        ROOT / "tests/kernel/selftest.c",
        *(one for one in KERNEL.glob("*.c") if "binding" not in one.name),
    ]
    options = [f"-I{KERNEL}", "-UNDEBUG"]  # zig would drop its assertions.
    cross.cc(TARGETS["linux-aarch64"], *options, *sources, "-o", folder / "arm")
    cross.cc(TARGETS["linux-x86_64"], *options, *sources, "-o", folder / "x86")
    emulated = run("qemu-aarch64", "-L", "/usr/aarch64-linux-gnu", folder / "arm").decode().split()
    digests = {*emulated[1::2], *run(folder / "x86").decode().split()[1::2]}
    require("neon" in emulated and len(digests) == 1, f"the paths differ: {emulated}, {digests}")
    return f"the kernel's self-test passes under qemu: {', '.join(emulated[::2])}"


TRIALS = {"linux-x86_64": run_on_linux, "linux-aarch64": emulate_aarch64, "windows": run_on_windows}


def main() -> None:
    require(
        shutil.which("wine") and shutil.which("qemu-aarch64") and Path("/usr/aarch64-linux-gnu").is_dir(),
        "this needs x86-64, and Debian's wine, wine64, qemu-user and libc6-arm64-cross",
    )
    DIST.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as name:
        content = without_kernel(scratch := Path(name))
        for platform in sys.argv[1:] or TARGETS:
            target = TARGETS[platform]
            audit(wheel := build(target, content, scratch), target)
            outcome = TRIALS[platform](wheel, scratch / target.tag) if platform in TRIALS else "only compiled"
            print(f"dist/{wheel.name}: audited; {outcome}", flush=True)


if __name__ == "__main__":
    main()
