"""A Pyomo model becomes a problem here, in `bilinear_model` or in `two_stage_model`.

Both start from the `reader`, which turns `expressions` into arrays. The rest reads a two-stage
`declaration`: its set, the parameters' domains, and scenarios.
"""
