"""Certificates of "infeasible" and "unbounded": the search for them, and their checks."""
