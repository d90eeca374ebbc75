"""The constraint Cx + d = 0 and its factor."""
