"""This module writes the text and tables of `paces compare` and `paces sweep`, from their rows of results."""

import math
from collections.abc import Sequence

from experiments.compare.summary import Row
from experiments.leakage import words as leakage_words
from experiments.reports import devices
from experiments.reports.devices import listed
from experiments.reports.hyperparameters import set_sentences
from experiments.reports.output import counted, duration, percent
from experiments.reports.page import Section
from experiments.reports.presets import origin_of
from paces_env.home.home import Home
from planners.about import YOUR_OWN, about
from planners.information.meter import Meter

_TIE = 1e-10  # money per day


def _cents(money: float, places: int) -> str:
    """Format an amount of money in cents, which are hundredths of its currency, to `places` decimal places."""
    return f"{round(100 * money, places) + 0:,.{places}f}"


def _places(rows: list[Row]) -> int:
    """Return how many decimal places of a cent to print: two, or four for a home with a very small bill."""
    return 2 if max((row["gross_bill"] or 0 for row in rows), default=1) >= 0.1 else 4


def _rounded(money: float, places: int) -> float:
    """Round an amount of money to the value that is printed when it is shown in cents to `places` decimal places."""
    return round(100 * money, places) / 100


def _printed_gap(row: Row, places: int) -> float:
    """Return a planner's total cost minus the optimal cost, with both rounded as printed so that a reader can check."""
    return _rounded(row["objective"], places) - _rounded(row["optimum"], places)


def _has_relative_gap(row: Row) -> bool:
    """Return whether the optimal cost is far enough above zero for a gap to be meaningful as a percentage of it."""
    return row["optimum"] is not None and row["optimum"] > 0.05 * row["gross_bill"]


def _relative_gap(row: Row) -> str:
    """Format a planner's optimality gap as a percentage of the optimal cost, or as '-' if that would mislead."""
    if not _has_relative_gap(row):
        return "-"
    return percent(row["gap"], 0 if row["gap"] >= 10 else 2)


def _penalty(row: Row) -> float:
    """Return a planner's expected daily penalty for leaving the privacy band."""
    # Simulated figures are estimated separately, so their difference can dip under zero.
    return max(0.0, row["objective"] - row["net_bill"]) if row["excess_wh"] else 0.0


def _by_cost(rows: list[Row]) -> list[Row]:
    """Return the results of the planners that could plan their home, cheapest first."""
    return sorted((row for row in rows if row["status"] == "ok"), key=lambda row: row["objective"])


def home_words(home: Home) -> str:
    """Describe a home's origin, equipment and privacy band, for a reader who has not seen the home file."""
    parts = []
    if home.devices:
        parts.append(f"{counted(len(home.devices), 'device')} to control")
    if home.appliances:
        parts.append(f"{counted(len(home.appliances), 'appliance')} to schedule")
    if home.battery.capacity_wh:
        parts.append(f"a battery of {home.battery.capacity_wh / 1000:g} kWh")
    if home.exogenous.levels.solar_wh.any():
        parts.append("solar panels")
    if home.price_chain:
        parts.append("random prices")
    parts.append("household usage that cannot be scheduled")
    description, currency = origin_of(home)
    words = f"The home '{home.name}' "
    if description:
        words += f"is {description}. It "
    words += f"has {listed(parts)}."
    if currency:
        words += f" Its prices are in {currency}."
    if home.privacy:
        words += (
            f" Its privacy band runs from {home.reference_w - home.band_w:,.0f} to "
            f"{home.reference_w + home.band_w:,.0f} W, and each kWh outside the band has a penalty of "
            f"{100 * home.penalty_per_kwh:,.0f} cents."
        )
    return words


def _cheapest(rows: list[Row], places: int) -> list[Row]:
    """Return the results that tie for the lowest cost, within the printed precision or their confidence intervals."""

    def ends(row: Row) -> list[float]:
        return [row["objective"] if row[key] is None else row[key] for key in ("objective_low", "objective_high")]

    best = min(rows, key=lambda row: row["objective"])
    reach = max(best["objective"], ends(best)[1]) + 0.5 * 10 ** -(places + 2)
    return [row for row in rows if min(row["objective"], ends(row)[0]) <= reach]


def sweep_verdict(settings: dict[str, list[Row]]) -> str:
    """Say which setting of a sweep is cheapest. `settings` maps each setting's title to its planners' results."""
    scored = [
        row | {"title": title}
        for title, rows in settings.items()
        for row in rows
        if row["status"] == "ok" and not row["bound"]
    ]
    if not scored:
        return "No planner could plan any of these settings."
    places = _places(scored)
    tied = _cheapest(scored, places)
    titles = list(dict.fromkeys(row["title"] for row in sorted(tied, key=lambda row: row["capacity_wh"])))
    winners = [row for row in tied if row["title"] == titles[0]]
    cost = _cents(min(row["objective"] for row in winners), places)
    best = f"{titles[0]}. It costs {cost} cents per day under {listed([row['planner'] for row in winners])}."
    if len(settings) == 1:
        return f"The only setting is {best}"
    if len(titles) == 1:
        return f"The cheapest of the {len(settings)} settings is {best}"
    if len(titles) == len(settings):
        tie = f"All {len(titles)} settings tie."
    else:
        tie = f"{len(titles)} of the {len(settings)} settings tie for the lowest cost."
    which = "The one with the smallest battery" if len({row["capacity_wh"] for row in tied}) > 1 else "The first"
    return f"{tie} {which} is {best}"


def _gap_sentence(row: Row, places: int) -> str:
    """Say how much more than the optimum a planner costs, and how often the planner leaves the privacy band."""
    gap = _printed_gap(row, places)
    if 0 < row["gap_money"] < 10 ** -(places + 2):  # The table rounds such a gap away.
        gap = row["gap_money"]
        places = min(8, -math.floor(math.log10(100 * gap)))
    subject = f"The planner {row['planner']}"
    if row["planner"] == "asap":
        subject += ", which does no planning,"
    words = f"{subject} costs {'' if row['exact'] else 'about '}{_cents(gap, places)} cents per day more"
    if _has_relative_gap(row):
        words += f" ({_relative_gap(row)})"
    if row["band_w"] is not None:
        words += f", and leaves the privacy band on {percent(row['breach_probability'], probability=True)} of days"
    return f"{words}."


def verdict(rows: list[Row], home: Home | None = None) -> str:
    """Write a comparison's opening paragraph, which gives the optimal cost and the main planners' gaps to it."""
    scored = [row for row in rows if row["status"] == "ok" and not row["bound"]]
    if not scored:
        return "None of these planners could plan this home."
    places = _places(scored)
    optimum = scored[0]["optimum"]
    if optimum is None:
        tied = _cheapest(scored, places)
        names = listed([row["planner"] for row in tied])
        winners = f"The planners {names} tie for the lowest" if len(tied) > 1 else f"The planner {names} has the lowest"
        cost = _cents(min(row["objective"] for row in tied), places)
        return f"{winners} cost, {cost} cents per day. The home is too large to compute the optimal cost."

    optimal = [row for row in scored if row["exact"] and row["gap_money"] < _TIE]
    names = listed([row["planner"] for row in optimal] or [""])
    words = f"The optimal policy has an expected cost of {_cents(optimum, places)} cents per day."
    if len(optimal) > 1:
        words += f" The planners {names} tie: each achieves that cost."
    elif optimal:
        words += f" The planner {names} achieves that cost."
    highlighted = {"timer"}
    if home and home.devices:
        highlighted.add("asap")
        if optimal:
            cost = _cents(optimal[0]["device_cost"], places)
            words += f" It includes {cost} cents for {devices.cost_names(home.devices)}."
    others = [row for row in scored if row not in optimal]
    # Whoever trained or brought an agent wants its figure first.
    others.sort(key=lambda row: (not row["steps"] and YOUR_OWN not in about(row["planner"]), row["objective"]))
    shown = others[:1] + [row for row in others[1:] if row["planner"] in highlighted]
    return " ".join([words, *(_gap_sentence(row, places) for row in shown)])


def _extra_energy_costs(homes: list[Home]) -> list[str]:
    """Name the costs that the energy column adds to the electricity bill for these homes, such as battery wear."""
    applies = {
        "the value of stored energy used up": any(home.leftover_per_kwh and home.battery.capacity_wh for home in homes),
        "battery wear": any(home.battery.wear_per_kwh for home in homes),
        "fees for exceeding the import limit": any(home.grid.max_import_w is not None for home in homes),
    }
    return [name for name in applies if applies[name]]


def _false_savings(rows: list[Row], extra_costs: list[str], device_costs: str, places: int) -> list[str]:
    """Explain up to two planners that have a lower electricity bill than the best planner, but a higher total cost."""
    best = min(rows, key=lambda row: row["objective"])
    notes = []
    for row in rows:
        saved = best["bill"] - row["bill"]
        if saved > 0.01 * abs(best["bill"]) and row["objective"] - best["objective"] > 0.02 * abs(best["objective"]):
            on_devices = row.get("device_cost", 0) - best.get("device_cost", 0)
            parts = {
                device_costs: on_devices,
                listed(extra_costs or [""]): row["net_bill"] - best["net_bill"] + saved - on_devices,
                "the privacy penalty": _penalty(row) - _penalty(best),
            }
            losses = [
                f"{_cents(money, places)} cents more for {name}"
                for name, money in parts.items()
                if name and money > 10 ** -(places + 2)
            ]
            notes.append(
                f"The electricity bill of {row['planner']} is {_cents(saved, places)} cents lower than that of "
                f"{best['planner']}, but its total is higher: it pays {', and '.join(losses)}."
            )
    return notes[:2]


def cost_definitions(rows: list[Row], homes: list[Home]) -> str:
    """Define the columns of the cost tables for these results and homes, and say which figures are exact."""
    scored = _by_cost(rows)
    present = [device for home in homes for device in home.devices]
    banded = any(home.privacy for home in homes)
    if all(row["exact"] for row in scored):
        exactness = "Every cost is an exact expected value, computed from the home's model with no sampling error."
    else:
        exactness = "A cost marked ~ is estimated from simulated days. Any other is an exact expected value."
    lines = [f"{exactness} A cent is a hundredth of the currency of the prices, and a lower total is better."]
    energy = listed(["the electricity bill", *_extra_energy_costs(homes)])
    lines.append(f"The {'energy cost' if present or banded else 'total'} consists of {energy}.")
    if present:
        lines.append(f"The cost of devices is for {devices.cost_names(present)}.")
        lines += devices.definitions(present)
    if banded:
        lines.append(
            "The penalty is charged on energy outside the privacy band, a range that the meter's readings are asked "
            "to stay in. Breach days are the days on which the meter leaves the band."
        )
    lines.append("The gap is the optimality gap: the total minus the optimal cost.")
    if any(map(_has_relative_gap, scored)):
        lines.append("Its percentage of the optimal cost is computed before rounding.")
    if any("bits" in row for row in scored):
        lines.append("The bits estimate what a day's meter readings reveal about the usage, and fewer is more private.")
    return f"{lines[0]}\n\n{' '.join(lines[1:])}"


def costs(title: str, rows: list[Row], homes: list[Home]) -> Section:
    """Build the table of the planners' costs on one home, cheapest first. Each row adds up exactly as printed."""
    scored = _by_cost(rows)
    places = _places(rows)
    banded = rows[0]["band_w"] is not None
    present = next(home.devices for home in homes if home.name == rows[0]["home"])
    added = {}
    if present:
        added["+ devices"] = lambda row: row.get("device_cost", 0)
    if banded:
        added["+ penalty"] = _penalty
    header = ["planner", "energy", *added, "= total"] if added else ["planner", "total"]
    header += ["gap", "gap (%)"]
    if banded:
        header.append("breach days")
    if with_bits := any("bits" in row for row in scored):
        header.append("bits")

    lines = []
    for row in scored:
        total = _rounded(row["objective"], places)
        line = [row["planner"]]
        if added:
            extras = [_rounded(cost_of(row), places) for cost_of in added.values()]
            line += [_cents(money, places) for money in (total - sum(extras), *extras)]
        line.append(_marked(row, _cents(total, places)))
        line.append("-" if row["gap_money"] is None else _cents(_printed_gap(row, places), places))
        line.append(_relative_gap(row))
        if banded:
            line.append(percent(row["breach_probability"], probability=True))
        if with_bits:
            line.append("-" if row["bits"] is None else f"~{row['bits']:.2f}")
        lines.append(line)
    lines += [[row["planner"], row["status"]] for row in rows if row["status"] != "ok"]

    notes = [cost_definitions(rows, homes)]
    if policies := [row for row in scored if not row["bound"]]:
        device_costs = devices.cost_names(present) if present else ""
        notes += _false_savings(policies, _extra_energy_costs(homes), device_costs, places)
    return Section(title, "", tuple(header), lines, notes)


def _marked(row: Row, figure: str) -> str:
    """Put ~ before a planner's figure if its results are estimated from simulated days."""
    return figure if row["exact"] else f"~{figure}"


def device_sections(rows: list[Row], home: Home) -> list[Section]:
    """Build a table for each device that gives its energy use and any discomfort or shortfall under each planner."""
    scored = _by_cost(rows)
    sections = []
    for index, device in enumerate(home.devices if scored else ()):
        amounts = [devices.amounts(row["devices"][index]) for row in scored]
        lines = [
            [row["planner"], *(_marked(row, devices.amount(value)) for value in own.values())]
            for row, own in zip(scored, amounts, strict=True)
        ]
        title = f"Expected figures for '{device.name}', per day"
        sections.append(Section(title, devices.described(device), ("planner", *amounts[0]), lines))
    return sections


def bits_sections(rows: list[Row], days: int) -> list[Section]:
    """Build the table of what each planner's meter reveals in bits, or no table if that was not measured."""
    asked = [row for row in _by_cost(rows) if "bits" in row]
    lines = [
        [row["planner"], f"{row['bits']:.2f}", leakage_words.interval(row), f"{row['entropy_bits']:.2f}"]
        for row in asked
        if row["bits"] is not None
    ]
    notes = [leakage_words.definition(Meter(), days) + " The entropy is all that there is to reveal, in bits."]
    notes += [f"{row['planner']} could not be measured: {row['bits_reason']}" for row in asked if row["bits"] is None]
    header = ("planner", "bits", "95% interval", "entropy")
    return [Section("Bits revealed per day", "", header, lines, notes)] if asked else []


def planner_descriptions(rows: list[Row], homes: Sequence[Home] = ()) -> list[str]:
    """Describe each planner in the results, with the reason if it could not plan the home."""
    notes = {row["planner"]: about(row["planner"]) for row in rows}
    for name in notes:
        uses = [(row.get("hyperparameters"), row["home"]) for row in rows if row["planner"] == name]
        notes[name] = " ".join([notes[name], *set_sentences(name, uses)])
    if habits := devices.unplanned_habits(list({each.name: each for home in homes for each in home.devices}.values())):
        for name in notes.keys() & {"rule", "asap"}:
            notes[name] += f" Under it, {listed(habits)}."
    if len(notes) == len(rows):  # A sweep's reasons differ by setting, and are in its CSV.
        for row in rows:
            if row["reason"]:
                notes[row["planner"]] += f" It could not plan this home: {' '.join(row['reason'].split())}"
    return list(notes.values())


def _gap_interval(row: Row, places: int) -> str:
    """Format the 95% confidence interval of a planner's optimality gap in cents, or say that the gap is exact."""
    if row["gap_low"] is None:
        return "exact" if row["exact"] and row["gap"] is not None else "-"
    return " to ".join(_cents(abs(row["optimum"]) * row[end], places) for end in ("gap_low", "gap_high"))


def details(rows: list[Row]) -> Section:
    """Build the table of each planner's electricity bill and running times, with confidence intervals if any exist."""
    scored = _by_cost(rows)
    places = _places(rows)
    columns = {
        "planner": [row["planner"] for row in scored],
        "bill": [_cents(row["bill"], places) for row in scored],
    }
    sentences = ["The bill is the electricity bill alone, in cents per day."]
    if any(row["gap_low"] is not None for row in scored):
        columns["95% interval"] = [_gap_interval(row, places) for row in scored]
        sentences.append(
            "The 95% interval is the confidence interval of the gap in cents, over seeds or over simulated days."
        )
    columns["setup time"] = [duration(row["train_seconds"] or row["plan_seconds"]) for row in scored]
    columns["decision time"] = [duration(row["decision_seconds"]) for row in scored]
    sentences.append("The setup time is spent once, on planning or training. The decision time is spent in each slot.")
    if rows[0]["band_w"] is not None:
        columns["own-mean breach"] = [percent(row["own_mean_breach_probability"], 0) for row in scored]
        sentences.append(
            "Own-mean breach is the share of simulated days on which the meter would leave a band centred on that "
            "day's own mean load, which is how Li, Wu and Shi's paper defines the band. A day's mean is known only at "
            "its end, so this home's band has a fixed centre instead."
        )
        if "horizon-mean" in columns["planner"]:
            sentences.append("The planner horizon-mean aims at the paper's band, and pays the fixed band's penalty.")
    lines = [list(line) for line in zip(*columns.values(), strict=True)]
    return Section("Details", "", tuple(columns), lines, [" ".join(sentences)] if scored else [])
