"""What `paces dataset` prints."""

from typing import Any

from experiments.reports.output import print_table, say


def print_dataset(facts: dict[str, Any]) -> None:
    score, (low, high) = facts["behaviour_score"], facts["behaviour_return_interval"]
    say(
        f"Recorded {facts['episodes']:,} episodes of {facts['planner']} on {facts['home']}, with "
        f"{100 * facts['noise']:g}% of its actions replaced by random ones.\n"
    )
    rows = [
        ("the best policy", facts["optimal_return"], 1, True),
        ("rule", facts["rule_return"], 0, facts["rule_exact"]),
        ("the recorded policy", facts["behaviour_return"], score, facts["exact"]),
    ]
    print_table(
        ["", "expected return", "score", "how"],
        [
            [name, f"{value:.4f}", "-" if score is None else f"{own:.3f}", "exact" if exact else "simulated"]
            for name, value, own, exact in rows
        ],
    )
    notes = [f"A return is minus an episode's cost, in cents. The recorded ones average {facts['mean_return']:.4f}."]
    if not facts["exact"]:
        notes.append(
            f"The recorded policy has memory, foresight or too many states, so its return is within {low:.4f} to "
            f"{high:.4f}, at 95%."
        )
    if score is None:
        notes.append("On this home rule is already the best policy, so there is no normalised score.")
    else:
        notes.append("The score is that of minari.get_normalized_score.")
    say(f"\n{' '.join(notes)}\n\nIt is in {facts['path']}. Open it with:")
    print(f'  minari.load_dataset("{facts["id"]}")')
