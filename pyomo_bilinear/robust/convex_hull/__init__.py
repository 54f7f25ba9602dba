"""Integer recourse whose costs alone are uncertain, over a convex set.

The same second stages are then feasible in every scenario, at costs that are linear in them. So
they may be replaced by their convex hull, and by the minimax theorem a first stage's worst case is
that of the best mixture of its second stages (Arslan and Detienne, 2022).
"""
