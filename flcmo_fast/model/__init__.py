"""What the user states: terms, constraints and options; and what comes back."""
