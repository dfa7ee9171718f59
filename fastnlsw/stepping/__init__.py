"""A running simulation, and `Stepper` as its public face."""
