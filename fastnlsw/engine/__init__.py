"""Layout, threads, transforms and the fused kernels. Nothing here knows what a weight means."""
