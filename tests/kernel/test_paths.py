import os
import subprocess
import sys

import pytest

from eccstream import kernel
from eccstream.errors import UsageError


def python(program):
    environment = {key: value for key, value in os.environ.items() if key != "ECCSTREAM_KERNEL"}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_each_path_can_be_forced(path):
    assert kernel.name() == path


def test_an_unknown_path_gets_the_choices(monkeypatch):
    monkeypatch.setenv("ECCSTREAM_KERNEL", "abacus")
    with pytest.raises(UsageError, match=r"ECCSTREAM_KERNEL must be one of .*numpy.*'abacus'"):
        kernel.crc32c(b"")


@pytest.mark.skipif(kernel.available() == ["numpy"], reason="the C kernel is not built")
def test_checksums_do_not_load_numpy():
    program = """
import sys
from eccstream import kernel
kernel.crc32c(b"x"), kernel.cell_crcs(bytes(4096))
print(kernel.name() == kernel.available()[0], "numpy" in sys.modules)
"""
    assert python(program) == ["True", "False"]


def test_the_twin_takes_over_without_the_extension():
    program = """
import sys
sys.modules["eccstream.kernel._native"] = None
from eccstream import kernel
print(*kernel.available(), kernel.name(), hex(kernel.crc32c(b"123456789")))
"""
    assert python(program) == ["numpy", "numpy", "0xe3069283"]
