"""The `largeopt` command."""

from largeopt.cli.commands import main

__all__ = ["main"]
