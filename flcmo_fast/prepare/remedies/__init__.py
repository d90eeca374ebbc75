"""What the full route tries when the loop is slow: further polishes, and proofs of no solution."""
