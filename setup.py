"""Builds the C kernel. Everything else is in pyproject.toml."""

from setuptools import setup

setup()
