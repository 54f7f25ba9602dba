"""This package restricts the second stage to a decision rule, which gives an upper bound.

`lp_ar` and `affine` write a restriction as one program, which `restrictions` solves. `generation`
solves a large affine restriction by row-and-column generation. A *slope* is a rule's coefficient on
an uncertain parameter.
"""
