"""The command `flcmo`."""

from flcmo_fast.cli.command import main

__all__ = ["main"]
