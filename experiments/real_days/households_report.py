"""Build the text, tables and chart of the `paces households` report, from a row of results for each home."""

from typing import Any

import numpy as np

from experiments.reports.figures import panels
from experiments.reports.output import percent
from experiments.reports.page import Section
from paces_env.simulation.render import COLOURS

RANKED = {"dp": COLOURS[0], "mpc": COLOURS[3], "timer": COLOURS[2], "rule": COLOURS[1]}
AUDITED = ("dp", "flat", "discreet")
_TIE = 1e-9  # AUD a day


def _picture(rows: list[dict[str, Any]]) -> Any:
    figure, (shares, bills) = panels(1, 2, height=3.8)
    ranked = sorted(rows, key=lambda row: row["dp_share"])
    for name in (name for name in RANKED if name in rows[0]):
        percents = [100 * row[f"{name}_share"] for row in ranked]
        shares.plot(range(1, len(rows) + 1), percents, "o", color=RANKED[name], label=name)
    shares.set(
        xlabel="homes, in order of dp's share",
        ylabel="share of the saving with perfect foresight (%)",
        ylim=(None, 100),
    )
    shares.set_title("What each planner saves over no battery", fontsize=10)
    shares.legend(frameon=False, loc="lower right")
    bills.axline((0, 0), slope=1, color="0.6", lw=1, label="equal")
    bills.plot(
        [row["dp_predicted"] for row in rows], [row["dp"] for row in rows], "o", color=COLOURS[0], label="a home"
    )
    bills.set(xlabel="predicted by the fitted model (AUD a day)", ylabel="real cost (AUD a day)")
    bills.set_title("dp's predicted cost against the real one", fontsize=10)
    bills.legend(frameon=False)
    return figure


def _tally(rows: list[dict[str, Any]], ours: str, theirs: str, rival: str) -> str:
    leads = np.array([row[theirs] - row[ours] for row in rows])
    wins, losses = (leads > _TIE).sum(), (leads < -_TIE).sum()
    if not wins + losses:
        return f"dp and {rival} cost the same on every home."
    counts = f"on {wins} of {len(rows)} homes"
    if losses:
        counts += f", more on {losses}"
    if ties := len(rows) - wins - losses:
        counts += f", and the same on {ties}"
    return (
        f"dp costs less than {rival} {counts}: "
        f"on average, {abs(leads.mean()):.3f} AUD a day {'less' if leads.mean() >= 0 else 'more'}."
    )


def headline(rows: list[dict[str, Any]]) -> str:
    return _tally(rows, "dp", "timer", "the best timer")


def _verdict(rows: list[dict[str, Any]]) -> str:
    tallies = [headline(rows), _tally(rows, "dp", "rule", "the self-consumption rule")]
    if "mpc" in rows[0]:
        tallies.append(_tally(rows, "dp", "mpc", "mpc"))
    elif "mpc_sampled" in rows[0]:
        tallies.append("In the sampled weeks, " + _tally(rows, "dp_sampled", "mpc_sampled", "mpc"))
    return " ".join(tallies)


def sections_of(rows: list[dict[str, Any]]) -> list[Section]:
    def spread(values: list[float]) -> list[str]:
        return [percent(float(value), 1) for value in (np.mean(values), *np.quantile(values, [0, 0.5, 1]))]

    verdict = _verdict(rows)
    off = [row["dp"] - row["dp_predicted"] for row in rows]
    verdict += (
        f" The real cost of dp is {np.mean([row['dp'] for row in rows]):.3f} AUD a day on average, and the "
        f"fitted model predicted {np.mean([row['dp_predicted'] for row in rows]):.3f}. "
        f"Over the homes, the real cost minus the predicted one ranges from {min(off):.3f} to {max(off):.3f} "
        "AUD a day. The table gives each planner's saving over having no battery, as a share of the saving with "
        "perfect foresight."
    )
    lines = [[name, *spread([row[f"{name}_share"] for row in rows])] for name in RANKED if name in rows[0]]
    header: tuple[str, ...] = ("planner", "mean", "lowest", "median", "highest")
    sections = [Section("Bills", verdict, header, lines, pictures={"households": _picture(rows)})]
    if audited := [row for row in rows if "clock_auc" in row]:
        keys = [f"{name}_auc" for name in ("clock", "total", *AUDITED, "bare")]
        means = {key: np.mean([row[key] for row in audited]) for key in audited[0] if key != "home"}
        lines = [[row["home"], *(f"{row[key]:.3f}" for key in keys)] for row in [*audited, means | {"home": "mean"}]]
        removed = {
            name: (means["dp_auc"] - means[f"{name}_auc"]) / (means["dp_auc"] - means["clock_auc"]) for name in AUDITED
        }
        text = (
            "The AUC measures how well an observer of the meter detects the busy hours: 0.5 is random guessing, and 1 "
            "is always right. With dp, the meter gives the observer an advantage over knowing only the time of day. "
            f"The discreet planner removes {removed['discreet']:.0%} of that advantage, and flat removes "
            f"{removed['flat']:.0%}."
        )
        for name in AUDITED:
            text += (
                f" With {name}, a day costs {means[f'{name}_banded_bill']:.3f} AUD, and the meter leaves the privacy "
                f"band on {means[f'{name}_breach_share']:.0%} of days."
            )
        header = ("AUC", "clock", "daily total", *AUDITED, "bare meter")
        sections.append(Section("Privacy, with a band", text, header, lines))
    return sections
