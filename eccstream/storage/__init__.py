"""Byte sources and sinks. Every call that some platform lacks is in this package."""
