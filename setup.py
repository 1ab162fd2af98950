"""Builds the C kernel. Everything else is in pyproject.toml."""

from glob import glob

from setuptools import Extension, setup

setup(
    ext_modules=[
        Extension(
            "eccstream.kernel._native",
            sources=sorted(glob("eccstream/kernel/c/*.c")),
            depends=sorted(glob("eccstream/kernel/c/*.h")),
            # No -march: each vector routine names its own instruction set, and is chosen at run time.
            extra_compile_args=["-std=gnu11", "-O3", "-g0", "-fvisibility=hidden"],
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            py_limited_api=True,
            # With no compiler the install goes on, and the NumPy twin does the work.
            optional=True,
        )
    ],
    include_package_data=False,  # the C sources belong in the sdist alone
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
