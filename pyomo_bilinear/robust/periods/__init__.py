"""Models with an order of time, in which each decision sees only some of the parameters.

A scenario tree gives the lower bound, and over a finite set the optimum. Rules in the parameters'
rises and falls give the upper bound.
"""
