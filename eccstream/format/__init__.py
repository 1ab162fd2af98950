"""Bytes to frozen dataclasses and back, as docs/format.md lays them out."""
