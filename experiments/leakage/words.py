"""The sentences in which `paces audit --bits` and `paces compare` state and define leakage in bits."""

from experiments.leakage.measures import Row
from experiments.reports.output import counted, money
from planners.information.meter import Meter

NO_SECRET = "This home's usage is not random, so its meter has nothing to reveal."


def interval(row: Row) -> str:
    return f"{row['bits_low']:.2f} to {row['bits_high']:.2f}"


def definition(meter: Meter, days: int) -> str:
    """Define the bits that a report gives, for this meter and number of sampled days."""
    noise = f"Gaussian noise of {meter.noise_wh:g} Wh" if meter.noise_wh else "no noise"
    return (
        "The bits are the mutual information between a day's usage (the load that cannot be scheduled) and that day's "
        "meter readings. That is what the best possible observer learns, who knows the home, the policy, the "
        f"prices and any day type. Each reading has {noise}, and is rounded to {meter.resolution_wh:g} Wh. The bits "
        f"are a mean over {counted(days, 'day')} sampled from the home's model, and real days may reveal more or less."
    )


def band_verdict(banded: Row, unbanded: Row) -> str:
    """Say what a privacy band hides and what it costs, from the optimal policy's figures with and without it."""
    if not banded["entropy_bits"]:
        return NO_SECRET
    saved = round(unbanded["bits"], 2) - round(banded["bits"], 2)  # as printed, so that a reader can check
    if banded["bits_high"] < unbanded["bits_low"]:
        effect = f"lowers the leakage by {saved:.2f} bits"
    elif banded["bits_low"] > unbanded["bits_high"]:
        effect = f"raises the leakage by {-saved:.2f} bits"
    else:
        effect = "makes no difference that these days can show"
    price = money(100 * (banded["cost"] - unbanded["cost"]), 3)
    ours, theirs = (f"{row['bits']:.2f} bits (95% confidence: {interval(row)})" for row in (banded, unbanded))
    return (
        f"A day's usage holds {banded['entropy_bits']:.2f} bits of information. Under the optimal policy, the meter "
        f"reveals {ours} with the privacy band, and {theirs} without it. So the band {effect}, and it adds "
        f"{price} cents per day to the cost before its penalty."
    )
