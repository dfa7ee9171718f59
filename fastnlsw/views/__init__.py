"""Fields for people to look at: pictures, and datasets with coordinates."""
