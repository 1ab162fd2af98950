"""The bundled codecs: one module each, called like its codec, and imported only when it is asked for.

They are plugins like any other, on `eccstream.plugin` and `eccstream.algebra` alone:

    def build(request: Request) -> Codec: ...

    @hookimpl
    def eccstream_codecs() -> list[Family]:
        return [Family("name", "what it is good for", build, [Number("n", "shards in all", 2, 255)])]
"""

NAMES = (
    "rs",
    "bch",
    "ldpc",
    "parity",
    "hamming",
    "secded",
    "golay",
    "hadamard",
    "repetition",
    "cyclic",
    "linear",
)
