"""Problems with far more inequalities than variables."""
