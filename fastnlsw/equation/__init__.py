"""The equation on a grid: a linear operator, a list of terms, and the passes from ψ̂ to F̂."""
