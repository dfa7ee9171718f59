"""A grid that follows the solution. `grid_control.py` decides, from what the others measure."""
