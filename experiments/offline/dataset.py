"""This module records a Minari data set from a noisy behaviour policy, with the returns that normalise a score."""

import json
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import gymnasium as gym
import minari
import numpy as np
from gymnasium.envs.registration import EnvSpec
from minari.data_collector import EpisodeBuffer
from minari.dataset.minari_dataset import DATASET_ID_RE
from minari.dataset.minari_storage import MinariStorage
from minari.namespace import create_namespace, list_local_namespaces
from minari.storage import get_dataset_path

import planners
from paces_env import stored_env
from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.home_file.loading import load_home
from paces_env.home_file.shipped import preset_names
from paces_env.progress import Report, heartbeat, progress
from paces_env.simulation.batch import CENTS
from paces_env.simulation.controls import Control
from paces_env.simulation.days import Days, check_count, sample_days
from paces_env.simulation.observation import Observer
from paces_env.vector import SmartHomeVectorEnv
from paces_env.version import __version__
from planners.agents.noisy import Noisy
from planners.policy import Policy
from planners.scoring.repeatable import NotRepeatable, checked

FORMAT, VERSION = "paces-dataset", 2
_EPISODES_AT_ONCE = 250
_INFOS = ("bill", "excess_wh")
_TIE = 1e-9  # cents
# Minari takes any folder that holds one of this name for a data set, and then cannot list the sets beside it.
_RESERVED = "data"


@dataclass(frozen=True)
class Recipe:
    """A Recipe specifies an offline RL data set: the home, the behaviour policy and its noise, and the episodes to
    record.
    """

    home: Home
    planner: str
    control: str
    noise: float
    episodes: int
    seed: int

    @property
    def usual_id(self) -> str:
        """Return the data set's default Minari id, like paces/eco/rule-noise20-v0."""
        home, planner = (re.sub(r"\W+", "-", name).strip("-")[-60:] or "own" for name in (self.home.name, self.planner))
        if home.casefold() == _RESERVED:
            home += "-home"
        return f"paces/{home}/{planner}-noise{100 * self.noise:g}-v0".replace(".", "_")

    def check(self, dataset_id: str) -> Path:
        """Return the folder that will hold the data set, or raise InputError if it cannot be recorded there."""
        Control(self.home, self.control)
        check_count("--episodes", self.episodes, self.home.steps * Observer(self.home).size)
        parts = DATASET_ID_RE.fullmatch(dataset_id)
        if not parts or not re.fullmatch("0|[1-9][0-9]*", parts["version"] or "") or "//" in dataset_id:
            raise InputError(f"--id: {dataset_id!r} is not a valid Minari id. Write it like paces/eco/mine-v0.")
        if _RESERVED in dataset_id.casefold().split("/"):  # Some file systems ignore the letter case.
            raise InputError(
                f"--id: {dataset_id!r} has a part called '{_RESERVED}', which would stop Minari from listing your data "
                "sets. Give that part another name."
            )
        with _writing(dataset_id):
            folder = get_dataset_path(dataset_id)
            if folder.exists():
                raise InputError(
                    f"{folder}: this data set exists. Give another --id, or first run: minari delete {dataset_id}"
                )
            root = get_dataset_path()
            for above in Path(dataset_id).parents[:-1]:
                if (inner := root / above / _RESERVED).exists():
                    raise InputError(
                        f"--id: {dataset_id!r} would lie inside '{above.as_posix()}', which Minari takes for a data "
                        f"set because of {inner}. Give another id. If it is no data set, move that folder away."
                    )
            tempfile.TemporaryFile(dir=root).close()
        return folder

    @property
    def spec(self) -> EnvSpec:
        """Return the Gymnasium spec from which Minari can rebuild the data set's environment.

        A home that is not a preset is stored in full, so that later edits to its files cannot change the environment.
        """
        home = self.home
        # d3rlpy needs a limit, though the env ends its episodes itself. TimeLimit would mark the last step as truncated
        # if the limit were the episode's length. Minari combines only data sets whose specs agree in all else, so the
        # vector entry point stays the one that earlier data sets name.
        batched = "paces_env.vector:SmartHomeVectorEnv"
        spec = replace(gym.spec("PACES-v0"), max_episode_steps=home.steps + 1, vector_entry_point=batched)
        if home.name in preset_names() and load_home(home.name) == home:
            return replace(spec, kwargs={"home": home.name, "control": self.control})
        stored = json.loads(json.dumps(home.to_dict(), default=np.generic.item))
        kwargs = {"home": stored, "version": stored_env.VERSION, "control": self.control}
        return replace(spec, entry_point="paces_env.stored_env:stored_env", vector_entry_point=None, kwargs=kwargs)


@contextmanager
def _writing(dataset_id: str) -> Iterator[None]:
    """Turn an OSError from writing a data set into an InputError that tells the user how to choose another folder."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{dataset_id}: cannot be written ({error}). Set MINARI_DATASETS_PATH to another folder."
        ) from None


def _returns(recipe: Recipe, behaviour: Noisy, optimum: float) -> dict[str, Any]:
    """Return the expected episode returns, in cents, of the behaviour policy, the planner `rule` and the optimal
    policy.
    """
    home = recipe.home
    cents = -CENTS * home.days
    try:
        with progress() as report:
            found = behaviour.expected(lambda done, total: report("computing the exact return", done, total))
    except NotRepeatable:
        raise InputError(
            f"--planner: {recipe.planner} was not shown to depend on the state alone. If it has memory or acts at "
            "random, give it reset(count, rng)."
        ) from None
    with heartbeat("scoring"):
        own: Any = found or planners.evaluate(behaviour, home, seed=recipe.seed)
        rule = planners.evaluate(planners.make("rule", home), home)
    interval = (own.objective,) * 2 if found else own.objective_interval
    return {
        "behaviour_return": cents * own.objective,
        "behaviour_return_interval": sorted(cents * end for end in interval),
        "behaviour_excess_wh": home.days * own.excess_wh,
        "exact": found is not None,
        "rule_return": cents * rule.objective,
        "rule_exact": rule.exact,
        "optimal_return": cents * optimum,
    }


def _knows_probabilities(recipe: Recipe, behaviour: Noisy, exact: bool) -> bool:
    """Return whether the probability of each of the behaviour policy's actions is known from the state alone."""
    if not behaviour.has_probabilities or exact or not behaviour.needs_check:
        return behaviour.has_probabilities
    # Exact scoring has not checked this user's policy for undeclared memory or randomness, so some episodes do.
    try:
        with checked(behaviour.policy, recipe.home) as watched:
            trial = Noisy(watched, recipe.home, recipe.control, recipe.noise)
            _roll_out(recipe, trial, list(range(_EPISODES_AT_ONCE)), np.random.default_rng(0), False)
    except NotRepeatable:
        return False
    return True


def _roll_out(
    recipe: Recipe, behaviour: Noisy, seeds: list[int], rng: np.random.Generator, with_probabilities: bool
) -> list[EpisodeBuffer]:
    """Roll out the behaviour policy for one episode per seed, and return the episodes in Minari's form.

    Entry 0 of each info belongs to the reset, and entry t + 1 to the step that took action t.
    """
    home = recipe.home
    envs = SmartHomeVectorEnv(len(seeds), home, recipe.control)
    observation, info = envs.reset(seed=seeds)
    behaviour.begin(Days.joined([sample_days(home, 1, seed) for seed in seeds]), rng)
    observations, infos, steps = [observation], [info], []
    probabilities = [np.full(len(seeds), np.nan)]  # The reset has no action, and NaN exposes a misaligned reader.
    for _ in range(home.steps):
        if with_probabilities:
            actions, probability = behaviour.actions_and_probabilities(envs.batch.state())
            probabilities.append(probability)
        else:
            actions = behaviour.actions(envs.batch.state())
        observation, *answers, info = envs.step(actions)
        observations.append(observation)
        infos.append(info)
        steps.append((actions, *answers))
    names = ("actions", "rewards", "terminations", "truncations")
    arrays = {name: np.stack(each, axis=1) for name, each in zip(names, zip(*steps, strict=True), strict=True)}
    arrays["observations"] = np.stack(observations, axis=1)
    kept = {key: np.stack([each[key] for each in infos], axis=1) for key in _INFOS}
    if with_probabilities:
        kept["action_probability"] = np.stack(probabilities, axis=1)
    return [
        EpisodeBuffer(seed=seed, infos={key: kept[key][i] for key in kept}, **{key: arrays[key][i] for key in arrays})
        for i, seed in enumerate(seeds)
    ]


def _record(
    recipe: Recipe, behaviour: Noisy, storage: MinariStorage, report: Report, with_probabilities: bool
) -> float:
    """Roll out all of a data set's episodes in batches, write them to `storage`, and return their mean return."""
    rng = np.random.default_rng([recipe.seed, 2])
    total = 0.0
    # These seeds are far from the small ones that agents are tested on, and from those of any other --seed.
    seeds = rng.integers(2**32, 2**62, recipe.episodes).tolist()
    for done in range(0, recipe.episodes, _EPISODES_AT_ONCE):
        report("recording episodes", done, recipe.episodes)
        episodes = _roll_out(recipe, behaviour, seeds[done : done + _EPISODES_AT_ONCE], rng, with_probabilities)
        storage.update_episodes(episodes)
        total += sum(float(np.sum(each.rewards)) for each in episodes)
    return total / recipe.episodes


def write_dataset(recipe: Recipe, policy: Policy, optimum: float, dataset_id: str) -> dict[str, Any]:
    """Record a data set of `policy` with added noise in Minari's local folder, and return its PACES metadata.

    `optimum` is the home's optimal daily cost. If recording fails, no partial data set is left behind.
    """
    folder = recipe.check(dataset_id)
    home = recipe.home
    behaviour = Noisy(policy, home, recipe.control, recipe.noise)
    facts = {"format": FORMAT, "version": VERSION, **vars(recipe), "home": home.name, "fingerprint": home.fingerprint}
    facts |= _returns(recipe, behaviour, optimum)
    facts["has_action_probability"] = _knows_probabilities(recipe, behaviour, facts["exact"])
    low, high = facts["rule_return"], facts["optimal_return"]
    facts["behaviour_score"] = (facts["behaviour_return"] - low) / (high - low) if high - low > _TIE else None
    metadata = {
        "dataset_id": dataset_id,
        "algorithm_name": f"{recipe.planner}, with {100 * recipe.noise:g}% of random actions",
        "description": f"PACES on the home {home.name}. The planner 'rule' scores 0, and the optimal policy 1.",
        "minari_version": minari.__version__,
        "paces_version": __version__,
        "requirements": [f"paces-env>={__version__}"],
    } | ({} if facts["behaviour_score"] is None else {"ref_min_score": low, "ref_max_score": high})
    with _writing(dataset_id):
        scratch = Path(tempfile.mkdtemp(prefix=".", dir=get_dataset_path()))  # Minari lists no hidden folder.
        try:
            (scratch / "set").mkdir()
            storage = MinariStorage.new(scratch / "set" / "data", env_spec=recipe.spec)
            with progress() as report:
                facts["mean_return"] = _record(recipe, behaviour, storage, report, facts["has_action_probability"])
            storage.update_metadata(metadata | {"paces": facts})
            namespace = dataset_id.rpartition("/")[0]
            if namespace and namespace not in list_local_namespaces():
                create_namespace(namespace)
            (scratch / "set").rename(folder)
        finally:
            shutil.rmtree(scratch)
    return facts
