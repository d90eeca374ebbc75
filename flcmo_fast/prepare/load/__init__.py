"""Matrices that change between solves. Python allocates for their patterns, and kernels load them.

The run has its own copy of the matrices (`prepare/store.py`), which f and the rows read in place.

    session.py   the Python side, with `reader.py` for the caller's matrices
    matrices.py  an update: check, store, renew f and the units, and mark the methods as stale
    methods.py   each method with its loader, which runs when a solve first needs the method

`prepare/copies.py` has the loaders that only copy. Those that compute are in the other files here.
"""
