"""The storage forms of a data matrix, behind one interface."""
