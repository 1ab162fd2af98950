"""PAR2 sets for tests: made by par2cmdline-turbo, or packet by packet where no tool would write them."""

import hashlib
import importlib.metadata
import os
import re
import struct
import subprocess
import zlib

import numpy as np

TURBO = next(
    file.locate() for file in importlib.metadata.files("par2cmdline-turbo") if "binaries" in file.parts
)


def turbo(folder, *words):
    return subprocess.run(
        [TURBO, *words], cwd=folder, capture_output=True, timeout=60, check=False
    ).returncode


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def make(folder, files, *options, name="set.par2"):
    """Write the files, and have turbo protect them."""
    write(folder, files)
    assert turbo(folder, "c", "-q", "-t1", *options, "--", name, *files) == 0
    return folder / name


def contents(folder):
    """Of all but our own hidden files."""
    paths = (path for path in folder.rglob("*") if path.is_file() and not path.name.startswith(".eccstream-"))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def flipped(data, rate, rng):
    array = np.frombuffer(data, np.uint8).copy()
    at = rng.integers(0, 8 * len(data) or 1, rng.binomial(8 * len(data), rate))
    np.bitwise_xor.at(array, at >> 3, (1 << (at & 7)).astype(np.uint8))
    return array.tobytes()


def change(path, function, *arguments):
    path.write_bytes(function(path.read_bytes(), *arguments))


def overwritten(data, at, new):
    return data[:at] + new + data[at + len(new) :]


def bit_flipped(data, at):
    return overwritten(data, at, bytes([data[at] ^ 4]))


def packets_of(data, kind=b""):
    """The starts and ends of the packets of an intact volume."""
    starts = [match.start() for match in re.finditer(b"PAR2\0PKT", data)]
    return [
        (at, at + struct.unpack_from("<Q", data, at + 8)[0])
        for at in starts
        if data[at + 56 :].startswith(kind)
    ]


def md5(data):
    return hashlib.md5(data).digest()


def packet(set_id, kind, body):
    rest = set_id + b"PAR 2.0\0" + kind.ljust(8, b"\0") + body + bytes(-len(body) % 4)
    return b"PAR2\0PKT" + struct.pack("<Q", 32 + len(rest)) + md5(rest) + rest


def crafted(files, size=64, lengths=None, outside=0, wide_names=None):
    """A set of these names and contents. Its one recovery slice has the exponent 0, and so is their XOR.

    `lengths` are false ones. The last `outside` files are described, but not covered by parity.
    """
    ids = {name: md5(name) for name in files}
    main = struct.pack("<QI", size, len(files) - outside) + b"".join(ids.values())
    set_id, parity = md5(main), 0
    found = [packet(set_id, b"Main", main)]
    for number, (name, data) in enumerate(files.items()):
        length = struct.pack("<Q", (lengths or {}).get(name, len(data)))
        found.append(packet(set_id, b"FileDesc", ids[name] + md5(data) + md5(data[:16384]) + length + name))
        if name in (wide_names or {}):
            found.append(packet(set_id, b"UniFileN", ids[name] + wide_names[name].encode("utf-16-le")))
        if data and size < 1 << 20:
            slices = [data[at : at + size].ljust(size, b"\0") for at in range(0, len(data), size)]
            sums = b"".join(md5(one) + struct.pack("<I", zlib.crc32(one)) for one in slices)
            found.append(packet(set_id, b"IFSC", ids[name] + sums))
            for one in slices if number < len(files) - outside else ():
                parity ^= int.from_bytes(one, "little")
    if size < 1 << 20:
        found.append(packet(set_id, b"RecvSlic", bytes(4) + parity.to_bytes(size, "little")))
    return b"".join(found)


def files_below(folder):
    return [
        os.path.relpath(os.path.join(top, name), folder)
        for top, _, names in os.walk(folder)
        for name in names
    ]
