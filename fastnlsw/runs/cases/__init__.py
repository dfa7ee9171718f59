"""Case files: their text and keys, their formulas, and the problem that they describe."""
