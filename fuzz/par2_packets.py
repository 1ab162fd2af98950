"""Fuzz PAR2 volumes: `python fuzz/par2_packets.py -max_total_time=60`. Needs atheris, and the test extra.

Packets are changed, and most are then given a right MD5, so that the changes are believed. A repair gives a
report or one of our errors. It writes nothing outside the base folder, and what it calls repaired is intact.
With TMPDIR in memory it runs much faster, since a repair syncs.
"""

import os
import sys
import tempfile
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from par2_sets import contents, crafted, md5, overwritten, packets_of, write

with atheris.instrument_imports(include=["eccstream.par2"]):
    import eccstream
    import eccstream.par2.describe
    import eccstream.par2.match
    import eccstream.par2.remake
    import eccstream.par2.repair

FILES = {b"a": bytes(range(150)), b"d/b": b"second file", b"empty": b""}
VOLUME = crafted(FILES, wide_names={b"a": "a"})
PACKETS = [VOLUME[start:end] for start, end in packets_of(VOLUME)]
PIECES = [b"../", b"/", b"\\", b"\0", b"\xff" * 8, bytes(8), b"set.par2", b"PAR2\0PKT", b"\xe8"]


def changed(source):
    found = list(PACKETS)
    for _ in range(source.ConsumeIntInRange(0, 5)):
        number, how = source.ConsumeIntInRange(0, len(found) - 1), source.ConsumeIntInRange(0, 7)
        packet = found[number]
        at = source.ConsumeIntInRange(0, len(packet))
        new = source.PickValueInList(PIECES) if source.ConsumeBool() else source.ConsumeBytes(4)
        packet = [packet[:at], packet[:at] + new + packet[at:], overwritten(packet, at, new)][min(how % 4, 2)]
        if how < 6 and len(packet) >= 64:
            packet += bytes(-len(packet) % 4)
            packet = packet[:8] + len(packet).to_bytes(8, "little") + md5(packet[32:]) + packet[32:]
        found[number : number + source.ConsumeIntInRange(0, 1)] = [packet]
    return b"".join(found)


def one_input(data):
    source = atheris.FuzzedDataProvider(data)
    with tempfile.TemporaryDirectory() as scratch:
        base = Path(scratch, "one", "two")
        files = {os.fsdecode(name): content for name, content in FILES.items()}
        harmed = source.PickValueInList(list(files))
        files[harmed] = files[harmed][: source.ConsumeIntInRange(0, 200)]
        write(base, {**files, "set.par2": changed(source)})
        try:
            eccstream.list_files(base / "set.par2")
            if source.ConsumeIntInRange(0, 3):  # Parsing alone is many times quicker.
                eccstream.info(base / "set.par2")
                return
            report = eccstream.repair(base / "set.par2", threads=1)
        except eccstream.Error:
            report = None
        assert all(name.startswith("one/two/") for name in contents(Path(scratch)))
        if report and report.ok and "set.par2" not in [file.path for file in report.files]:
            assert eccstream.verify(base / "set.par2", threads=1).status == "intact"


if __name__ == "__main__":
    atheris.Setup(sys.argv, one_input)
    atheris.Fuzz()
