"""This module describes each built-in planner in a sentence or two, for readers of the reports."""

# Each description follows the planner's name, as the rest of a sentence.
_DESCRIPTIONS = {
    "dp": "is the optimal policy, computed exactly by dynamic programming.",
    "robust": "is the cheapest policy among those that never leave the privacy band.",
    "constrained": "is the cheapest policy whose expected energy outside the privacy band stays within a limit. The "
    "number after the @ is that limit, in Wh per day.",
    "iterative": "is the cheapest policy that never leaves the privacy band, computed by the method of Li, Wu and "
    "Shi's paper.",
    "static": "is the fixed schedule of Li, Wu and Shi's paper. It is the same every day, and never leaves the "
    "privacy band.",
    "schedulable-only": "is a fixed schedule from Li, Wu and Shi's paper that ignores the household's random usage.",
    "horizon-mean": "keeps the meter in a band around each day's own mean load, as Li, Wu and Shi's paper defines it.",
    "large-home": "is a near-optimal policy for homes that have too many appliances for exact dynamic programming.",
    "large-home-robust": "is a near-optimal policy for homes with many appliances that never leaves the privacy band.",
    "discreet": "aims for the same meter readings every day, to hide what the household is doing.",
    "low-leakage": "pays a price for each bit that the meter reveals about the household's usage. That price is 1% of "
    "what the day's demand costs at the mean price, or the percentage after an @.",
    "flat": "keeps the meter reading as constant as it can.",
    "best-effort": "holds the previous meter reading for as long as the battery allows.",
    "nill": "is non-intrusive load levelling: it holds a steady meter reading, and changes that reading when the "
    "battery is full or empty.",
    "lazy-stepping": "moves the meter reading in large steps, and only when it must.",
    "mpc": "is model predictive control: it plans again in each time slot, assuming an average future.",
    "mpc-margin": "is model predictive control with a safety margin for days that are not average.",
    "model-based": "estimates the home's randomness from sampled days, and solves that model by dynamic programming. "
    "It samples 30 days, or the number after an @. Unlike PPO, it knows the equipment and the cost rule.",
    "hindsight": "knows the whole future, so its cost is a lower bound for every real policy.",
    "timer": "follows the best daily timetable found for the battery, devices and appliances. Its settings depend "
    "only on the time of day.",
    "timer-by-type": "follows a timetable for each type of day, and for each announced type of the next day.",
    "rule": "is a heuristic: it charges the battery from solar or cheap power, and discharges when power is expensive.",
    "asap": "does no planning: each appliance starts as early as it may, and the battery is idle.",
    "random": "chooses its actions at random.",
    "ppo": "is a neural network trained by proximal policy optimisation (PPO), a reinforcement learning method.",
    "ppo-default": "is a neural network trained by proximal policy optimisation (PPO), with the default "
    "hyperparameters of Stable-Baselines3 and unshaped rewards.",
    "maskable-ppo": "is a neural network trained by proximal policy optimisation (PPO) on masked discrete actions.",
    "sac": "is a neural network trained by soft actor-critic (SAC), a reinforcement learning method.",
    "dqn": "is a neural network trained by deep Q-learning (DQN), a reinforcement learning method.",
}
YOUR_OWN = "is your own agent."


def about(name: str) -> str:
    """Describe the named planner in a sentence or two. An unknown name is described as the user's own agent."""
    unshielded = name.removesuffix("+shield")
    words = f"The planner {name} {_DESCRIPTIONS.get(unshielded.partition('@')[0], YOUR_OWN)}"
    if unshielded != name:
        words += " A shield replaces any of its actions that could take the meter out of the privacy band."
    return words
