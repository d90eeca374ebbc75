"""The termination test, which alone says "solved"."""
