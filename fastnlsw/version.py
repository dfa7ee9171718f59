"""The package's version, which the build and every stored run read."""

__version__ = "0.3.0"
