"""Compiled code: the step, the loop and the linear algebra beneath them."""
