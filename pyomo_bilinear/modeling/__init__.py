"""This layer stands between Pyomo models and the solvers' arrays.

`reading` turns a model into a problem, `checks` tests solutions in the user's own constraints, and
`results` holds reports and policies. `writer` writes a linear program into a Block, and
`plain_data` prepares a transformed model for pickling.
"""
