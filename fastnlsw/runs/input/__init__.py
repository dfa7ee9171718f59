"""Fields in users' own files: NumPy's, HDF5, MATLAB's, and text."""
