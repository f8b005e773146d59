"""Planners and agents for PACES behind one `Policy` interface, and the means to score them exactly."""

from planners.agent import as_agent
from planners.certificate import certify
from planners.evaluation import evaluate
from planners.infeasible import Infeasible
from planners.policy import Policy, from_function
from planners.registry import from_model, make, shield
from planners.table_file import load_table, save_table

__all__ = [
    "Infeasible",
    "Policy",
    "as_agent",
    "certify",
    "evaluate",
    "from_function",
    "from_model",
    "load_table",
    "make",
    "save_table",
    "shield",
]
