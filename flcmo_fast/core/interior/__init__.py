"""The interior-point method, for a quadratic f or a smooth loss, and a separable g.

`method.py` gives an overview.
"""
