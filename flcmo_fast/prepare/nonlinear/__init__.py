"""The set-up of a problem with nonlinear rows. Only such a problem loads this."""
