"""The terms beside the linear ones, F = (f − V)ψ − S, laid out for the engine."""
