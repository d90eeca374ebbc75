"""The compiled core: the FL correction, the methods, the driver and the termination test."""
