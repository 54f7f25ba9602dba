"""What Pyomo's factories hand out: the solvers and transformations, their options and results."""
