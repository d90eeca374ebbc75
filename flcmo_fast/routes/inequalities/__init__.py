"""Gx ≤ h, by slack variables."""
