"""The assignment's four parts, and how a policy's optimality gap is converted to marks."""

from dataclasses import dataclass, replace

_EXACT = 1e-9
STEP_MARKS = 5  # the least that a part earns if its warm-up function, `Part.step`, is correct
SETTINGS_FILE, HOME_FILE, MODEL_FILE = "assignment.toml", "home.toml", "ppo_model.zip"
VERSION = 2


@dataclass(frozen=True)
class Part:
    """One part of the assignment: its file, its marks, and its limits on time and memory.

    A policy earns full marks if its optimality gap is at most `full_gap`, and none from `worthless_gap` up.
    """

    number: int
    title: str
    file: str
    marks: int
    full_gap: float
    worthless_gap: float
    seconds: int
    memory_mb: int
    function: str  # the name of the student's function that the grader calls
    parameters: tuple[str, ...] = ()
    hidden_homes: int = 0
    step: str = ""  # the name of a small warm-up function, which the grader checks separately
    step_arguments: int = 0

    @property
    def signature(self) -> str:
        return f"{self.function}({', '.join(self.parameters)})"

    @property
    def name(self) -> str:
        return f"Part {self.number}: {self.title}"

    @property
    def target(self) -> str:
        """The result that earns full marks, as text, such as "within 5% of the optimum"."""
        return "the optimum" if self.full_gap == _EXACT else f"within {self.full_gap:.0%} of the optimum"

    def share(self, gap: float) -> float:
        """Return the fraction of this part's marks, 0 to 1, that a policy with this optimality gap earns.

        It falls linearly with the gap. In a part that requires the exact optimum, any gap earns half at most.
        """
        if gap <= self.full_gap:
            return 1.0
        share = max(0.0, (self.worthless_gap - gap) / (self.worthless_gap - self.full_gap))
        return share / 2 if self.full_gap == _EXACT else share

    def in_version(self, version: int) -> "Part":
        """Return this part with the marking rules of the given version of the assignment.

        Version 1 had no warm-up functions, and marked part 1 more leniently.
        """
        if version > 1:
            return self
        return replace(self, worthless_gap=0.50 if self.number == 1 else self.worthless_gap, step="")


PARTS = (
    Part(1, "A hand-written rule", "part1_rule.py", 20, 0.10, 0.30, 30, 2000, "rule", ("now", "home")),
    Part(
        2,
        "Backward induction",
        "part2_planning.py",
        30,
        _EXACT,
        0.20,
        30,
        2000,
        "backward_induction",
        ("P", "horizon"),
        hidden_homes=3,
        step="backup",
        step_arguments=2,
    ),
    Part(
        3,
        "Q-learning",
        "part3_qlearning.py",
        25,
        0.01,
        0.20,
        120,
        2000,
        "q_learning",
        ("env", "states", "actions", "rng"),
        hidden_homes=2,
        step="update",
        step_arguments=7,
    ),
    Part(4, "PPO", "part4_ppo.py", 25, 0.05, 0.25, 600, 4000, "agent"),
)
PPO_PART = PARTS[3]
