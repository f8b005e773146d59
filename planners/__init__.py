"""Planners and agents for PACES behind one `Policy` interface, and the means to score them exactly."""

from planners.agents.as_agent import as_agent
from planners.agents.as_policy import from_agent
from planners.agents.own_env import evaluate_agent
from planners.agents.regret_wrapper import Regret
from planners.exact.infeasible import Infeasible
from planners.exact.table_file import load_table, save_table
from planners.information.estimate import leakage
from planners.policy import Policy, from_function
from planners.registry import from_model, make, shield
from planners.rl.critic_callback import critic_callback
from planners.scoring.certificate import certify
from planners.scoring.evaluation import evaluate
from planners.tradeoff.front import frontier
from planners.value_functions.tabular import mdp
from planners.value_functions.values import values

__all__ = [
    "Infeasible",
    "Policy",
    "Regret",
    "as_agent",
    "certify",
    "critic_callback",
    "evaluate",
    "evaluate_agent",
    "from_agent",
    "from_function",
    "from_model",
    "frontier",
    "leakage",
    "load_table",
    "make",
    "mdp",
    "save_table",
    "shield",
    "values",
]
