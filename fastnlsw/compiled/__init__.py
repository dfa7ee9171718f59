"""What compiled code stands on: the JIT policy, vector types, raw calls and threads."""
