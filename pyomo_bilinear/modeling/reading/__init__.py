"""This package turns a Pyomo model into a problem, in `bilinear_model` or `two_stage_model`.

Both start from the `reader`, which turns `expressions` into arrays. The rest reads a two-stage
`declaration`: its set, the parameters' domains, and scenarios.
"""
