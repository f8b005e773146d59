"""One line on each built-in planner, for someone who has read nothing else."""

_LINES = {
    "dp": "The best possible plan, found exactly by dynamic programming. It pays a penalty where that is cheaper.",
    "robust": "The best plan among those that never leave the band.",
    "constrained": "The cheapest plan whose mean energy outside the band is within a limit, in Wh a day after the @.",
    "iterative": "The best plan that never leaves the band, by the method of Li, Wu and Shi's paper.",
    "static": "The paper's fixed plan: the same on every day, and never outside the band.",
    "schedulable-only": "The paper's fixed plan that ignores random usage.",
    "horizon-mean": "Keeps the paper's band, around each day's own mean load.",
    "large-home": "A near-best plan for homes with too many appliances for dp.",
    "large-home-robust": "large-home, never leaving the band.",
    "discreet": "Draws the same meter curve each day, to hide what people do.",
    "flat": "Holds the meter as level as it can.",
    "best-effort": "Holds the last meter reading while the battery can.",
    "nill": "Holds a steady meter level, and recovers when the battery is full or empty.",
    "lazy-stepping": "Moves the meter in large steps, and only when it must.",
    "mpc": "Plans again in each slot as if the future will be average.",
    "mpc-margin": "mpc with a safety margin for days that are not average.",
    "hindsight": "Knows the whole future, so no real planner can match it.",
    "timer": "The best settings found by the clock alone: battery modes, thermostats, and fixed times to run.",
    "rule": "A rule of thumb: fill the battery from the sun or from cheap power, and use it when power is dear.",
    "asap": "No planning: appliances start at once and the battery rests.",
    "random": "Acts at random.",
    "ppo": "A neural network, trained here by reinforcement learning (PPO).",
    "ppo-default": "PPO with stable-baselines3's default settings and the plain rewards.",
    "maskable-ppo": "A neural network, trained here by PPO on discrete actions.",
    "sac": "A neural network, trained here by soft actor-critic.",
    "dqn": "A neural network, trained here by deep Q-learning.",
}
YOUR_OWN = "Your own agent."


def about(name: str) -> str:
    own = name.removesuffix("+shield")
    return _LINES.get(own.partition("@")[0], YOUR_OWN) + " A shield keeps it in the band." * (own != name)
