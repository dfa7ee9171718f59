"""Tools that know nothing of the equation: checks, the memory guard, and tracing."""
