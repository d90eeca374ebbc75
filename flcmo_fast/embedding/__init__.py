"""Keeps an import path that users' stored files name."""
