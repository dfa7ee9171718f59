"""Transforms, norms and interpolation of results."""
