"""Whole runs in memory: `solve`, tolerances and the paper's tables."""
