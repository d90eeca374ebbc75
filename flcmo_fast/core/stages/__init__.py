"""The stages, which propose points and proofs to the judge."""
