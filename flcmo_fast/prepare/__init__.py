"""From the user's problem to a run of the driver."""
