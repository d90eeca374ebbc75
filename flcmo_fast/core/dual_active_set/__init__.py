"""The dual active-set method of Goldfarb and Idnani, for small dense quadratic programs."""
