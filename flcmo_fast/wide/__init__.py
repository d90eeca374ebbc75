"""Problems with many columns and few nonzeros: the working set, and what builds on it."""
