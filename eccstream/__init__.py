"""Protect files and streams with error-correcting codes."""

__version__ = "1.0.0"
