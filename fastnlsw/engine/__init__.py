"""Layout, transforms and the two passes. Nothing here knows what the kernels between them do."""
