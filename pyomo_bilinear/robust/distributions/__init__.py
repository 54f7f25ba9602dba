"""The worst expectation or CVaR over a family of distributions around some samples.

Each sample is an *event*. Its mass may move within a part of the set, at a price for the distance.
Masters hold finitely many points of each event, and the events are searched and proven apart.
"""
