"""Per-mode weights and the start. Nothing here knows the memory layout or the threads."""
