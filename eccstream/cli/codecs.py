"""The `codecs` command."""

from eccstream.cli.options import AddCommand


def register(add: AddCommand) -> None:
    """Add the command to the parser."""
