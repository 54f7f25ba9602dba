"""Between Pyomo and the arrays: `reading`, the `checks` of answers, `answers`, and the `writer`."""
