"""Points and bases, and the ranks that share them."""
