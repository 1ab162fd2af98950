"""Compiling C for other systems with zig, which brings their headers and libraries."""

import os
import re
import shutil
import subprocess
import sysconfig
import tempfile
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import ziglang

ZIG = Path(ziglang.__file__).parent
HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
KERNEL = ROOT / "eccstream" / "kernel" / "c"
FLAGS = ["-std=gnu11", "-O3", "-g0", "-fvisibility=hidden", "-Wall"]


class Target(NamedTuple):
    triple: str
    tag: str
    """The platform tag of its wheel."""


TARGETS = {
    "linux-x86_64": Target("x86_64-linux-gnu.2.17", "manylinux_2_17_x86_64"),
    "linux-aarch64": Target("aarch64-linux-gnu.2.17", "manylinux_2_17_aarch64"),
    "windows": Target("x86_64-windows-gnu", "win_amd64"),
    "macos-x86_64": Target("x86_64-macos.11.0", "macosx_11_0_x86_64"),
    "macos-arm64": Target("aarch64-macos.11.0", "macosx_11_0_arm64"),
}


def zig(*words: object, given: str = "", cwd: Path | None = None) -> str:
    command = [ZIG / "zig", *map(str, words)]
    return subprocess.run(command, input=given, cwd=cwd, check=True, stdout=subprocess.PIPE, text=True).stdout


def cc(target: Target, *words: object) -> None:
    zig("cc", "-target", target.triple, "-mcpu=baseline", "-s", *FLAGS, *words)


def windows_library(
    library: Path, sources: Sequence[Path], imports: Mapping[str, str], *options: object
) -> None:
    """`imports` has, for each DLL that it may call, C that declares the functions.

    `zig cc` would first spend minutes on building MinGW's start-up code, which plain functions do not need.
    """
    headers = ["-isystem", ZIG / "lib/include", "-isystem", ZIG / "lib/libc/include/any-windows-any"]
    clang = [
        "clang",
        "-target",
        TARGETS["windows"].triple,
        "-nostdinc",
        "-D_UCRT",
        *headers,
        *FLAGS,
        *options,
    ]
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(os.cpu_count()) as pool:
        folder = Path(scratch)
        list(pool.map(lambda source: zig(*clang, "-c", source, cwd=folder), sources))
        for dll, declarations in {**imports, "ntdll.dll": "__chkstk"}.items():
            names = set(
                re.findall(r"\b_*[A-Za-z]\w+", zig(*clang, "-E", "-P", "-xc", "-", given=declarations))
            )
            names = {name for name in names if ("Py" in name) == dll.startswith("python")}
            (folder / "def").write_text("\n".join([f"LIBRARY {dll}", "EXPORTS", *sorted(names), ""]))
            zig("dlltool", "-m", "i386:x86-64", "-d", folder / "def", "-l", folder / f"{dll}.lib")
        inputs = [*sorted(folder.glob("*.o")), *sorted(folder.glob("*.lib"))]
        stack_probe = "-alternatename:___chkstk_ms=__chkstk"
        zig(
            "lld-link",
            "-lldmingw",
            "-dll",
            "-noentry",
            "-noimplib",
            "-Brepro",
            stack_probe,
            f"-out:{library}",
            *inputs,
        )


def kernel(target: Target, folder: Path) -> Path:
    """Build the extension module in `folder`. In the stable ABI, this Python's headers serve for all."""
    sources = sorted(KERNEL.glob("*.c"))
    with tempfile.TemporaryDirectory() as headers:
        shutil.copytree(sysconfig.get_path("include"), headers, dirs_exist_ok=True)
        shutil.copy(HERE / "pyconfig.h", headers)
        options = ["-DPy_LIMITED_API=0x030B0000", "-isystem", headers]
        if target == TARGETS["windows"]:
            imports = {
                "python3.dll": "#define PY_SSIZE_T_CLEAN\n#include <Python.h>",
                "ucrtbase.dll": "#include <malloc.h>\n#include <stdlib.h>\n#include <string.h>",
            }
            windows_library(module := folder / "_native.pyd", sources, imports, *options)
        else:
            lookup = ["-undefined", "dynamic_lookup"] * ("macos" in target.triple)
            cc(
                target,
                "-shared",
                "-fPIC",
                *sources,
                *options,
                *lookup,
                "-o",
                module := folder / "_native.abi3.so",
            )
    return module
