"""Two-stage robust linear programs, on arrays alone.

`solver` has the order of work and `stages` its steps. A `master` proposes plans and raises the
bound. The `guarantees` vouch for them, by one of the `policies` or by a proof from `separation`.
"""
