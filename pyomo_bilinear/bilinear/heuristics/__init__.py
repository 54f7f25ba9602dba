"""Finding good points. Nothing here proves a bound.

`rounding` has the paper's algorithms, and `packing_search` improves on them with `tabu`, `flow`
and `evolution`. Other problems go to `multistart`, which climbs by each side's `response`.
"""
