"""The primal active-set engine, whose step is the FL correction in the metric of the Hessian."""
