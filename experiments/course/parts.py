"""The four parts, and how a gap to the optimum becomes a mark."""

from dataclasses import dataclass, replace

_EXACT = 1e-9
STEP_MARKS = 5  # what a right step secures, whatever becomes of the rest of its part
SETTINGS_FILE, HOME_FILE, MODEL_FILE = "assignment.toml", "home.toml", "ppo_model.zip"
VERSION = 2


@dataclass(frozen=True)
class Part:
    """One part: full marks up to `full_gap` above the optimum, and none from `worthless_gap` on."""

    number: int
    title: str
    file: str
    marks: int
    full_gap: float
    worthless_gap: float
    seconds: int
    memory_mb: int
    function: str  # what the grader calls
    parameters: tuple[str, ...] = ()
    hidden_homes: int = 0
    step: str = ""  # the function to write first
    step_arguments: int = 0

    @property
    def signature(self) -> str:
        return f"{self.function}({', '.join(self.parameters)})"

    @property
    def name(self) -> str:
        return f"Part {self.number}: {self.title}"

    @property
    def target(self) -> str:
        """What earns full marks, in words."""
        return "the optimum" if self.full_gap == _EXACT else f"within {self.full_gap:.0%} of the optimum"

    def share(self, gap: float) -> float:
        """The share of the marks for a gap. Where the optimum is asked for, a miss earns at most half."""
        if gap <= self.full_gap:
            return 1.0
        share = max(0.0, (self.worthless_gap - gap) / (self.worthless_gap - self.full_gap))
        return share / 2 if self.full_gap == _EXACT else share

    def in_version(self, version: int) -> "Part":
        """As this version's handout described it."""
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
