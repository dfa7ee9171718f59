"""The exponential Adams methods: the paper's scheme, higher orders, and the two-scale form."""
