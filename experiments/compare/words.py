"""A comparison in plain words: the verdict, the table of costs, and a line on each planner."""

import math
from collections.abc import Sequence

from experiments.compare.summary import Row
from experiments.reports import devices
from experiments.reports.devices import listed
from experiments.reports.output import duration, percent
from experiments.reports.page import Section
from paces_env import load_home
from paces_env.home.home import Home
from planners.about import YOUR_OWN, about

_PRESETS = {
    "eco": "modelled on a real Swiss household, with prices in US dollars",
    "paper": "the benchmark of Li, Wu and Shi's paper",
    "tiny": "a toy evening",
    **dict.fromkeys(("solar", "car", "spot", "private", "week"), "modelled on a real Sydney household, in AUD"),
    "heat": "a winter's day in Konstanz, with a real household's usage and solar and a made-up building, in euros",
    **dict.fromkeys(("water", "commute", "commute-7kw"), "modelled on a real Sydney household, in AUD"),
}


def _cents(money: float, places: int) -> str:
    return f"{round(100 * money, places) + 0:,.{places}f}"


def _places(rows: list[Row]) -> int:
    """Enough to tell the planners of a small home apart."""
    return 2 if max((row["gross_bill"] or 0 for row in rows), default=1) >= 0.1 else 4


def telling_share(row: Row) -> bool:
    """Whether a share of the optimum means anything: it must be well above zero, for a home of this size."""
    return row["optimum"] is not None and row["optimum"] > 0.05 * row["gross_bill"]


def _penalty(row: Row) -> float:
    # Simulated figures are estimated apart, so their difference can dip under zero.
    return max(0.0, row["objective"] - row["net_bill"]) if row["excess_wh"] else 0.0


def _above(row: Row) -> str:
    if not telling_share(row):
        return "-"
    return f"{row['gap'] + 1:,.0f} times" if row["gap"] >= 9 else percent(row["gap"])


def home_words(home: Home) -> str:
    parts = [
        f"{len(home.appliances)} appliance{'s' * (len(home.appliances) != 1)} to schedule",
        f"a battery of {home.battery.capacity_wh / 1000:g} kWh",
    ]
    if home.devices:
        parts = [part for part, has in zip(parts, (home.appliances, home.battery.capacity_wh), strict=True) if has]
        parts.insert(0, f"{len(home.devices)} device{'s' * (len(home.devices) > 1)} to control")
    parts += ["solar"] * bool(home.exogenous.levels.solar_wh.any()) + ["random prices"] * bool(home.price_chain)
    kind = f" is {_PRESETS[home.name]}. It" if home.name in _PRESETS and home == load_home(home.name) else ""
    words = f"The home '{home.name}'{kind} has {', '.join(parts)}, and people who use power when they like."
    if home.privacy:
        words += (
            f" Its privacy band runs from {home.reference_w - home.band_w:,.0f} to "
            f"{home.reference_w + home.band_w:,.0f} W. Each kWh outside costs {100 * home.penalty_per_kwh:,.0f} cents."
        )
    return words


def _cheapest(rows: list[Row], places: int) -> list[Row]:
    """Those that cannot be told from the least: alike as printed, or within a simulated figure's interval."""

    def ends(row: Row) -> list[float]:
        return [row["objective"] if row[key] is None else row[key] for key in ("objective_low", "objective_high")]

    best = min(rows, key=lambda row: row["objective"])
    reach = max(best["objective"], ends(best)[1]) + 0.5 * 10 ** -(places + 2)
    return [row for row in rows if min(row["objective"], ends(row)[0]) <= reach]


def sweep_verdict(settings: dict[str, list[Row]]) -> str:
    """`settings` holds the rows under each title."""
    scored = [
        row | {"title": title}
        for title, own in settings.items()
        for row in own
        if row["status"] == "ok" and not row["bound"]
    ]
    if not scored:
        return "No planner could plan any of these settings."
    places = _places(scored)
    tied = _cheapest(scored, places)
    titles = list(dict.fromkeys(row["title"] for row in sorted(tied, key=lambda row: row["capacity_wh"])))
    own = [row for row in tied if row["title"] == titles[0]]
    cost = f"{_cents(min(row['objective'] for row in own), places)} cents a day"
    cost += f" under {listed([row['planner'] for row in own])}{' alike' * (len(own) > 1)}"
    if len(titles) == 1:
        return f"The cheapest of {len(settings)} setting(s) is {titles[0]}: {cost}."
    which = (
        f"All {len(titles)} settings tie"
        if len(titles) == len(settings)
        else f"{len(titles)} of {len(settings)} settings tie for cheapest"
    )
    sizes = {row["capacity_wh"] for row in tied}
    return f"{which}. {'The one with the smallest battery' if len(sizes) > 1 else 'The first'} is {titles[0]}: {cost}."


def _more(row: Row, places: int) -> str:
    """Its cost over the best, with as many places as it takes to show any."""
    places = max(places, min(8, -math.floor(math.log10(100 * row["gap_money"])))) if row["gap_money"] > 0 else places
    share = f" ({percent(row['gap'])})" if telling_share(row) and row["gap"] < 9 else ""
    return f"{'about ' * (not row['exact'])}{_cents(row['gap_money'], places)} cents a day more{share}"


def verdict(rows: list[Row], home: Home | None = None) -> str:
    scored = [row for row in rows if row["status"] == "ok" and not row["bound"]]
    if not scored:
        return "No planner here could plan this home."
    places, optimum = _places(scored), scored[0]["optimum"]
    if optimum is None:
        tied = _cheapest(scored, places)
        cost, names = _cents(min(row["objective"] for row in tied), places), [row["planner"] for row in tied]
        return (
            f"{listed(names)} {'tie for the least cost' if names[1:] else 'costs least'} here, {cost} cents a day. "
            "The home is too large to find the best possible."
        )
    exact = [row["planner"] for row in scored if row["exact"] and row["gap_money"] < 1e-10]
    words = f"The best possible plan costs {_cents(optimum, places)} cents a day"
    words += f", and {listed(exact)} {'tie: each finds' if exact[1:] else 'finds'} it." if exact else "."
    if home and home.devices and exact:
        own = next(row["device_cost"] for row in scored if row["planner"] in exact)
        words += f" That includes {_cents(own, places)} cents, the price put on {devices.cost_names(home.devices)}."
    # Whoever trained or brought an agent wants its figure first.
    others = [row for row in scored if row["planner"] not in exact]
    others.sort(key=lambda row: (not row["steps"] and YOUR_OWN not in about(row["planner"]), row["objective"]))
    always = {"timer", "asap"} if home and home.devices else {"timer"}
    for row in others[:1] + [row for row in others[1:] if row["planner"] in always]:
        name = "asap, which plans nothing," if row["planner"] == "asap" and "asap" in always else row["planner"]
        words += f" {name} costs {_more(row, places)}"
        breach = percent(row["breach_probability"], probability=True)
        words += f", and leaves the privacy band on {breach} of days." if row["band_w"] is not None else "."
    return words


def _side_costs(homes: list[Home]) -> str:
    """What these homes' bills count beside the power at the meter."""
    used = {
        "the worth of charge used up": any(home.leftover_per_kwh and home.battery.capacity_wh for home in homes),
        "battery wear": any(home.battery.wear_per_kwh for home in homes),
        "fees for passing the import limit": any(home.grid.max_import_w is not None for home in homes),
    }
    return listed([words for words, applies in used.items() if applies] or [""])


def _false_savings(rows: list[Row], side_costs: str, own_costs: str, places: int) -> list[str]:
    best = min(rows, key=lambda row: row["objective"])
    notes = []
    for row in rows:
        saved, dearer = best["bill"] - row["bill"], row["objective"] - best["objective"]
        if saved > 0.01 * abs(best["bill"]) and dearer > 0.02 * abs(best["objective"]):
            own = row.get("device_cost", 0) - best.get("device_cost", 0)
            parts = {
                own_costs: own,
                side_costs: row["net_bill"] - best["net_bill"] + saved - own,
                "penalties for leaving the band": _penalty(row) - _penalty(best),
            }
            hidden = [
                f"{_cents(money, places)} more in {words}"
                for words, money in parts.items()
                if words and money > 10 ** -(places + 2)
            ]
            notes.append(
                f"{row['planner']} pays {_cents(saved, places)} cents less for power than {best['planner']}, but that "
                f"is no win: it loses {', and '.join(hidden)}."
            )
    return notes[:2]


def costs(title: str, rows: list[Row], homes: list[Home]) -> Section:
    """Cheapest first. The bill, the devices' own costs and the penalty add up to the total as printed."""
    scored, places = (
        sorted((row for row in rows if row["status"] == "ok"), key=lambda row: row["objective"]),
        _places(rows),
    )
    banded, lines = rows[0]["band_w"] is not None, []
    present = next(home.devices for home in homes if home.name == rows[0]["home"])
    own_costs = devices.cost_names(present) if present else ""
    added = [own_costs if " " not in own_costs else "devices"] * bool(present) + ["penalty"] * banded
    for row in scored:
        extras = [row.get("device_cost", 0)] * bool(present) + [_penalty(row)] * banded
        total, *extras = (round(money, places + 2) for money in (row["objective"], *extras))
        parts = [_cents(money, places) for money in (total - sum(extras), *extras)] * bool(added)
        more = "-" if row["gap_money"] is None else _cents(row["gap_money"], places)
        breached = [percent(row["breach_probability"], probability=True)] * banded
        lines.append(
            [row["planner"], *parts, "~" * (not row["exact"]) + _cents(total, places), more, _above(row), *breached]
        )
    lines += [[row["planner"], row["status"]] for row in rows if row["status"] != "ok"]
    header = (
        "planner",
        *("bill", *(f"+ {name}" for name in added)) * bool(added),
        "= total" if added else "total",
        "over best",
        "in %",
        *("days out",) * banded,
    )
    terms = "Cents a day, where a cent is a hundredth of the prices' currency; the lowest total wins. "
    side_costs = _side_costs(homes)
    terms += f"The {'bill' if added else 'total'} is the power paid for{side_costs and f', plus {side_costs}'}."
    if present:
        terms += f" Beside it stands the price that the home puts on {own_costs}. {devices.terms(present)}"
    if banded:
        terms += " The penalty is for leaving the privacy band, a narrow range of meter readings that hides what people"
        terms += " do. Days out: the share of days on which that happens."
    terms += " ~: estimated from simulated days; the others are exact." * any(not row["exact"] for row in scored)
    policies = [row for row in scored if not row["bound"]]
    notes = _false_savings(policies, side_costs, own_costs, places) if policies else []
    return Section(title, terms, header, lines, notes)


def device_sections(rows: list[Row], home: Home) -> list[Section]:
    """For each device, what it uses and how well it serves under each planner, cheapest first."""
    scored, sections = sorted((row for row in rows if row["status"] == "ok"), key=lambda row: row["objective"]), []
    for d, device in enumerate(home.devices if scored else ()):
        own = [(row, devices.amounts(row["devices"][d])) for row in scored]
        lines = [
            [row["planner"], *("~" * (not row["exact"]) + devices.amount(value) for value in amounts.values())]
            for row, amounts in own
        ]
        title = f"'{device.name}' on an average day"
        sections.append(Section(title, devices.described(device), ("planner", *own[0][1]), lines))
    return sections


def who(rows: list[Row], homes: Sequence[Home] = ()) -> list[str]:
    notes = {row["planner"]: f"{row['planner']}: {about(row['planner'])}" for row in rows}
    if habits := devices.unplanned_habits(list({each.name: each for home in homes for each in home.devices}.values())):
        for name in notes.keys() & {"rule", "asap"}:
            notes[name] += f" Here {listed(habits)}."
    for row in rows if len(notes) == len(rows) else ():  # A sweep's reasons differ by setting, and are in its CSV.
        notes[row["planner"]] += f" No plan here: {' '.join(row['reason'].split())}" if row["reason"] else ""
    return list(notes.values())


def details(rows: list[Row]) -> Section:
    scored, banded, places = (
        [row for row in rows if row["status"] == "ok"],
        rows[0]["band_w"] is not None,
        _places(rows),
    )
    lines = []
    for row in scored:
        ends = None if row["gap_low"] is None else [abs(row["optimum"]) * row[end] for end in ("gap_low", "gap_high")]
        own_mean = [percent(row["own_mean_breach_probability"], 0)] * banded
        times = duration(row["train_seconds"] or row["plan_seconds"]), duration(row["decision_seconds"])
        interval = " to ".join(_cents(end, places) for end in ends) if ends else "-"
        lines.append([row["planner"], _cents(row["bill"], places), interval, *own_mean, *times])
    text = (
        "At meter: the cents a day paid for power alone. The 95% interval is of the cents over the best, across seeds "
        "or simulated days. Prepare is the time to plan or train, once; decide is the time that a controller would "
        "need in each slot."
    )
    if banded:
        text += (
            " Own mean: the share of days that would leave a band centred on each day's own mean load, as Li, Wu and "
            "Shi define it. A day's mean is known only at its end, so planners here aim at a fixed centre and often "
            "miss that one. horizon-mean aims at it, and pays the fixed band's penalty."
        )
    return Section(
        "Details", text, ("planner", "at meter", "95% interval", *("own mean",) * banded, "prepare", "decide"), lines
    )
