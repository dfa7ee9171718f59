"""Who decides the steps: a fixed dt, or step control that chooses the method and the step."""
