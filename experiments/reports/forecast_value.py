"""This module computes and prints what a home's day types and their announcement are worth, for `paces solve`."""

from experiments.reports.output import money, percent, print_table, say
from paces_env.home.home import Home
from planners.exact.problem import Problem
from planners.exact.solution import solve
from planners.model_based.without_types import WithoutTypes
from planners.scoring.expectation import expected_figures

_PLANS = {
    "without_types": "knows no type",
    "today_only": "knows today's type",
    "announced": "also knows tomorrow's",
}


def forecast_value(home: Home) -> dict[str, float | None]:
    """Return the exact expected daily cost of the best plan with each amount of knowledge about the day types.

    The first figure is None if the home announces nothing.
    """
    assert home.forecast
    unannounced = home.replace(announced=None)
    return {
        "announced": solve(Problem.of(home)).objective if home.forecast.announced else None,
        "today_only": solve(Problem.of(unannounced)).objective,
        "without_types": expected_figures(WithoutTypes(unannounced), unannounced).objective,
    }


def print_forecast_value(home: Home, figures: dict[str, float | None], unit: str) -> None:
    assert home.forecast
    costs = {key: cost for key in _PLANS if (cost := figures[key]) is not None}
    least = min(costs.values())
    names = ", ".join(each.name for each in home.day_types)
    low, high = (money(round(costs[key], 4) - round(least, 4), 4) for key in ("today_only", "without_types"))
    say(
        f"\nKnowing the day types ({names}) saves between {low} and {high} {unit}, compared with the best policy that "
        "is blind to them."
    )
    lines = [
        [_PLANS[key], f"{cost:.4f}", percent(cost / least - 1, 1) if least > 0 else "-"] for key, cost in costs.items()
    ]
    print_table(["The plan that", "total cost", "above the least"], lines)
    say(
        "\nThese costs are exact. The plan that knows no type is made for a model that pools all the days, so another "
        "blind policy may cost less. None can cost less than the optimal plan that knows today's type."
    )
