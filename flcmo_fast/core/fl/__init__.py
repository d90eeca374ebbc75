"""The FL iteration in a diagonal metric: its safeguards, its step length and its acceleration."""
