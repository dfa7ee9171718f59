"""Runs on disk. The modules here start and resume one, from `cases`, `input` and `output`."""
