"""The master problems, which relax the model to finitely many scenarios.

The `extensive_form` has a block of the second stage for each scenario, and `extensive_masters`
solve it exactly or by heuristics. `benders` has cuts in place of the blocks.
"""
