"""The separation problem: the scenario in which a fixed first stage costs most.

`local_search` finds bad scenarios. The `portfolio` proves that none is worse: it splits the problem
into independent `blocks`, and lets the `oracles` that apply compete on each.
"""
