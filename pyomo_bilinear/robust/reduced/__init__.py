"""Large networks, solved in the variables that control them.

A state, such as a voltage angle or a flow, has no cost and follows from the other variables through
equalities. With the states eliminated, few of their limits and few penalty columns ever matter.
"""
