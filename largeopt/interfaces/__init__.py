"""largeopt in the place of other solvers. `cvxpy`, `cyipopt` and `pyomo` are public."""
