"""An iterative codec's simulated figure."""

import io

import numpy as np
from harm import flip, noise

import eccstream
from eccstream.cli.main import main

SPEC = "ldpc:n=3000,k=2400"


def test_info_and_codecs_give_it_and_a_file_bears_half_of_it(tmp_path, capsys):
    data, path = noise(20_000), tmp_path / "data.ecs"
    eccstream.encode(io.BytesIO(data), path, codec=SPEC)
    rate = eccstream.info(path).simulated_bit_error_rate
    entropy = -rate * np.log2(rate) - (1 - rate) * np.log2(1 - rate)
    assert 0.3 * 0.2 < entropy < 0.2  # Shannon's limit at this rate.
    assert main(["info", str(path)]) == main(["codecs", SPEC]) == 0
    assert capsys.readouterr().out.count(f"no block failed at a bit error rate of {rate:.1e}") == 2
    flip(content := bytearray(path.read_bytes()), rate / 2)
    report = eccstream.decode(io.BytesIO(content), output := io.BytesIO())
    assert output.getvalue() == data and 0 < report.parity_used < report.parity_symbols
    eccstream.encode(io.BytesIO(data), path, codec="bch", force=True)
    assert eccstream.info(path).simulated_bit_error_rate is None
