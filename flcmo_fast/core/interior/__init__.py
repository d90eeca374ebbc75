"""The interior-point finish, for a quadratic f and a piecewise quadratic separable g."""
