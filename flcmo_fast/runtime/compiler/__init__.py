"""All that imports Numba. It is loaded only when something has to be compiled."""
