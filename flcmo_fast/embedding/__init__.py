"""Solves that need no Python between their steps: re-solves, batches, and calls from C."""
