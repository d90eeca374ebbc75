"""Matrices that change between solves. Python allocates for their patterns, and kernels load them.

    store.py     the run's own copy of the matrices, which f and the rows read in place
    copies.py    the methods' further copies, and how they follow the store
    matrices.py  an update: check, store, renew f and the units, and mark the methods as stale
    methods.py   each method with its loader, which runs when a solve first needs the method

`cost.py`, `units.py`, `factors.py` and `roots.py` hold the loaders that compute something.
"""
