"""`python -m eccstream`."""

from eccstream.cli.main import run

run()
