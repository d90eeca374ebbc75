"""Ways to solve a checked problem."""
