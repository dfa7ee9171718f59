"""Standing waves: finding them, and placing and moving them."""
