"""The interior-point method, for a quadratic f or a smooth loss, and a g that is or can be made
separable.

`method.py` gives an overview.
"""
