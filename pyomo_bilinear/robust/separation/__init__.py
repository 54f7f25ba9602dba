"""Finding the scenarios that hurt a plan most, and proving that none is worse.

`search` finds them. A `proof` splits the problem into `pieces`, and on each runs a `race` of the
`methods` that apply.
"""
