"""What 10% of parity survives, beside par2cmdline-turbo: python benchmarks/survival.py

Bit errors and lost sectors hit the parity files too. A result counts only if the bytes are the original's.
"""

import shutil
import subprocess
from pathlib import Path

from measure import ECCSTREAM, MIB, digest, make_file, require, run, scratch_folder
from processes import PAR2

SIZE = 64 * MIB
CREATE, REPAIR = [PAR2, "c", "-q", "-r10", "-n1"], [PAR2, "r", "-q", "data.par2"]
TOOLS = {
    "eccstream": ([ECCSTREAM, "protect", "data"], [ECCSTREAM, "repair", "data"]),
    "-c bch": ([ECCSTREAM, "protect", "-c", "bch", "data"], [ECCSTREAM, "repair", "data"]),
    "par2": ([*CREATE, "data.par2", "data"], REPAIR),
    "par2 -b32768": ([*CREATE, "-b32768", "data.par2", "data"], REPAIR),
}
# The damage to the data file alone, and to every file.
SCENARIOS = {
    **{
        f"bit error rate {rate}": ("", f"--bit-rate {rate}")
        for rate in ("1e-7", "1e-6", "1e-5", "1e-3", "3e-3")
    },
    "burst of 8.5%": ("--burst 8.5%", ""),
    "3% of 4 KiB sectors": ("", "--sectors 3%"),
    "7% of 4 KiB sectors": ("", "--sectors 7%"),
    "bytes inserted and dropped": ("--insert 1 --drop 1000 --insert 77", ""),
    "burst of 6%, and 1e-5": ("--burst 6%", "--bit-rate 1e-5"),
}


def survives(tool, alone, everywhere, original):
    shutil.copytree(tool, "trial")
    for seed, path in enumerate(sorted(Path("trial").iterdir())):
        if options := f"{alone * (path.name == 'data')} {everywhere}".split():
            run([ECCSTREAM, "damage", path, "--in-place", "--seed", str(seed), *options])
    code = subprocess.run(TOOLS[tool][1], cwd="trial", capture_output=True, check=False).returncode
    restored = Path("trial/data").exists() and digest("trial/data") == original
    require(restored or code, f"{tool} reported success with wrong bytes")
    shutil.rmtree("trial")
    return restored


if __name__ == "__main__":
    with scratch_folder():
        original = make_file("data", SIZE)
        for tool, (protect, _) in TOOLS.items():
            Path(tool).mkdir()
            shutil.copy("data", tool)
            run(protect, cwd=tool)
        stored = (sum(path.stat().st_size for path in Path(tool).iterdir()) for tool in TOOLS)
        print(f"{'':28}" + "".join(f"{tool:>14}" for tool in TOOLS))
        print(f"{'stored beside the data':28}" + "".join(f"{size / SIZE - 1:14.1%}" for size in stored))
        for name, damage in SCENARIOS.items():
            verdicts = ("yes" if survives(tool, *damage, original) else "no" for tool in TOOLS)
            print(f"{name:28}" + "".join(f"{verdict:>14}" for verdict in verdicts), flush=True)
