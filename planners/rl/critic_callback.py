"""`planners.critic_callback`, which imports torch and stable-baselines3 only when it is called."""

from numbers import Integral
from typing import Any

from paces_env.errors import InputError, require_extra


def critic_callback(every: int = 50_000) -> Any:
    """Make a stable-baselines3 callback that logs the exact optimality gap and the critic's true error during training.

    It measures in the env that the model trains in, and does not change the training. Through the model's logger, it
    records `exact/objective`, `exact/gap_money` and `exact/gap` for the deterministic policy. It also records
    `critic/estimate`, `critic/true_value`, `critic/bias` and `critic/rmse`, which are weighted by the policy's
    occupancy, discounted by the model's gamma, and in the env's reward units before any VecNormalize. If the env draws
    a home at each reset, the figures are means over its first three validation homes.

    The critic is V for PPO, A2C, TRPO and MaskablePPO, and Q at the policy's own action for DQN, SAC, TD3 and DDPG.
    Over discrete actions, V is compared with the true V of the policy that the model samples from. In every other case
    the true value is that of the deterministic policy. So the error of a Gaussian policy's critic includes the cost of
    the policy's noise, and that of SAC's critic includes its entropy bonus too.

    Args:
        every: The number of env steps between two measurements. Each waits for the next update of the weights. The
            callback also measures when training starts and when it ends.

    Returns:
        A callback for `model.learn`. Its `history` is a list with a dictionary of `steps` and the figures for each
        measurement.

    Raises:
        InputError: If `every` is not a positive whole number. `model.learn` raises it before the first step if the
            figures cannot be exact for that model or env, and the message says why.
    """
    if isinstance(every, bool) or not isinstance(every, Integral) or every < 1:
        raise InputError(f"every: {every!r} is not a number of steps. Give a whole number of at least 1.")
    require_extra("rl", "stable_baselines3", "planners.critic_callback")
    from planners.rl.critic_logger import CriticLogger

    return CriticLogger(int(every))
