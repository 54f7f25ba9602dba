"""This layer holds the solvers and transformations that Pyomo's factories hand out.

Start at `solvers`, which calls `solving`, or at `transformations`, which `applied` maps back.
"""
