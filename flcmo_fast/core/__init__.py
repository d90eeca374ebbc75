"""The method: the step, the driver, its stages and the verdict."""
