"""Problems in which a plan's worst scenario need not be a vertex of a polytope.

That is so with integer or multiplied recourse, and with curved or integer sets. `solver` has the
order of work. A `generation` proposes plans, and a `worst_case` seeks and proves each one's cost:
by a `listing`, an `enclosure`, an `inner_master` over known second stages, or `cells` of the set.
"""
