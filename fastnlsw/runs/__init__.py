"""Runs on disk: case files, output, checkpoints and plots. Nothing here does numerics."""
