"""largeopt in the place of other solvers. The modules without an underscore are public."""
