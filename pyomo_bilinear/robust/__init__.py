"""Two-stage robust linear programs, on arrays alone.

`solver` has the order of work and `stages` its steps. A master proposes plans and raises the bound;
`guarantees` vouches for them with a policy or a proof, and `offers` takes them past the referee.
"""
