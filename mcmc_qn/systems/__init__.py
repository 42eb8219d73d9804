"""A folder for each kind of model. Only its solvers may reach `exact`."""
