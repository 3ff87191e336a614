"""The smooth part of F. `protocol` says what the solver asks of it."""
