"""The ``waves`` command."""

from waves_cli.main import main

__all__ = ["main"]
