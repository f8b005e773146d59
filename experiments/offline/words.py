"""This module prints the summary of a data set that `paces dataset` has recorded."""

from typing import Any

from experiments.reports.output import counted, print_table, say


def print_dataset(facts: dict[str, Any]) -> None:
    """Print what a new data set holds, how its behaviour policy compares with the optimum, and how to open it."""
    score = facts["behaviour_score"]
    say(
        f"PACES recorded {counted(facts['episodes'], 'episode')} on the home '{facts['home']}'. The behaviour policy "
        f"is the planner {facts['planner']}, with {100 * facts['noise']:g}% of its actions replaced by random ones.\n"
    )
    rows = [
        ("optimal policy", facts["optimal_return"], 1, True),
        ("heuristic planner 'rule'", facts["rule_return"], 0, facts["rule_exact"]),
        ("behaviour policy", facts["behaviour_return"], score, facts["exact"]),
    ]
    print_table(
        ["", "expected return (cents)", "score", "method"],
        [
            [name, f"{value:.4f}", "-" if score is None else f"{own:.3f}", "exact" if exact else "simulated"]
            for name, value, own, exact in rows
        ],
    )
    notes = [
        "The return of an episode is minus its cost, in cents. The recorded episodes have a mean return of "
        f"{facts['mean_return']:.4f}."
    ]
    if not facts["exact"]:
        low, high = facts["behaviour_return_interval"]
        notes.append(
            "The behaviour policy has memory, foresight or too many states, so its expected return is estimated. The "
            f"95% confidence interval is {low:.4f} to {high:.4f}."
        )
    if score is None:
        notes.append("On this home, 'rule' is already optimal, so there is no normalised score.")
    else:
        notes.append("The score is the normalised return that minari.get_normalized_score gives.")
    if facts["has_action_probability"]:
        notes.append("An episode's infos['action_probability'][1:] holds the probability of each of its actions.")
    else:
        notes.append(
            "The actions' probabilities are not stored. They need --control discrete or battery, and a planner that "
            "depends on the state alone."
        )
    say(f"\n{' '.join(notes)}\n\nThe data set is in {facts['path']}. Open it with:")
    print(f'  minari.load_dataset("{facts["id"]}")')
