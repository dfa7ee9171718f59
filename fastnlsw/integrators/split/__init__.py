"""Symplectic splitting: exact linear drifts, and kicks by F between them."""
