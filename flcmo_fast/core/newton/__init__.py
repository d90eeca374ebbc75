"""The semismooth Newton method, for any built-in convex terms."""
