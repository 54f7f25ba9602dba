"""A publisher plans its autumn campaign: a packing bilinear program.

A title sells in proportion to both the shelf space that it gets and the advertising behind it.
The sales team hands out shelf space and marketing hands out advertising, each under its own limits.
"""

import pyomo.environ as pyo

import pyomo_bilinear  # noqa: F401  (registers the solvers)

# title: (margin per metre and campaign, fee per metre, visits per metre, price, design days)
TITLES = {
    "cookbook": (9.0, 4.0, 1.0, 5.0, 6.0),
    "thriller": (12.0, 6.0, 1.5, 8.0, 3.0),
    "atlas": (5.0, 1.5, 2.5, 2.0, 4.0),
    "memoir": (8.0, 5.0, 0.5, 3.0, 5.0),
    "picture book": (6.0, 2.0, 2.0, 4.0, 1.5),
    "gardening": (4.5, 2.5, 1.0, 1.5, 3.0),
}


def build():
    model = pyo.ConcreteModel(name="autumn campaign")
    model.titles = pyo.Set(initialize=list(TITLES))
    model.shelf = pyo.Var(model.titles, bounds=(0, 10), doc="metres in each shop")
    model.campaigns = pyo.Var(model.titles, bounds=(0, 6))

    def used(column, amounts):
        return sum(TITLES[title][column] * amounts[title] for title in model.titles)

    model.placement_fees = pyo.Constraint(expr=used(1, model.shelf) <= 80)
    model.shop_visits = pyo.Constraint(expr=used(2, model.shelf) <= 35)
    model.media_budget = pyo.Constraint(expr=used(3, model.campaigns) <= 60)
    model.design_days = pyo.Constraint(expr=used(4, model.campaigns) <= 55)
    model.margin = pyo.Objective(
        expr=sum(TITLES[t][0] * model.shelf[t] * model.campaigns[t] for t in model.titles),
        sense=pyo.maximize,
    )
    return model


def main():
    model = build()
    print(pyo.SolverFactory("bilinear_round").solve(model).report)
    print(pyo.SolverFactory("bilinear_exact").solve(model).report)
    for title in model.titles:
        metres, campaigns = model.shelf[title].value, model.campaigns[title].value
        print(f"  {title:<13}{metres:5.1f} m of shelf {campaigns:5.1f} campaigns")


if __name__ == "__main__":
    main()
