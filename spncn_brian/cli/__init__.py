"""The ``spncn`` command."""

from spncn_brian.cli.commands import main

__all__ = ["main"]
