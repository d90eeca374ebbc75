"""Dense and sparse products and factors."""
