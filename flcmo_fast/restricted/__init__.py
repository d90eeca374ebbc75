"""The restricted problem: a loss on some columns of A, with the other variables held at zero."""
