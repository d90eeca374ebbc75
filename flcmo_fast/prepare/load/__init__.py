"""New values for the matrices of a run. Python allocates, and kernels load.

Every solve gets its units from `load_units`, and each method its factors from its `loader` and
`take_matrices`. The modules here bring in new matrices, and then run those same kernels again.

    session.py    an update from Python, with `reader.py` for the caller's matrices
    matrices.py   an update in compiled code: check, store, renew f and the units
    workspace.py  another problem of the same shape, solved from the start
"""
