"""The unit of checksums, for which the C kernel is compiled, and which the format fixes."""

CELL = 4096
