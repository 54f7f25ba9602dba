"""What Pyomo's factories hand out. Private."""
