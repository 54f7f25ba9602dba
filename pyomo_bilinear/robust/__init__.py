"""Two-stage robust linear programs, on arrays alone.

Start at `ccg`, which is the whole algorithm: column-and-constraint generation over the three
`interfaces`. `strategy` lists which masters, oracles and heuristics take part in one solve.
"""
