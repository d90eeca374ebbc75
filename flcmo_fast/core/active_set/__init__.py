"""The primal active-set engine, whose step is the FL correction in the Hessian's metric."""
