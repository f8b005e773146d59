"""Saved models: stable-baselines3's zip, to which PACES adds a record of what the model was trained on."""

import json
import pickle
import warnings
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from paces_env import limits
from paces_env.errors import InputError
from paces_env.files import atomic, check_file, check_version
from paces_env.version import __version__

FORMAT, VERSION, _MEMBER = "paces-model", 1, "paces.json"


class Record(NamedTuple):
    """A description of the env that a model was trained in, which is saved in the model's zip file."""

    home: str
    control: str
    usual_per_kwh: float | None  # what the prices that it saw were relative to
    wrappers: list[str]  # all that may have changed its observations or actions


def save_model(model: Any, record: Record | None, path: str | Path) -> None:
    with atomic(path) as scratch:
        with scratch.open("wb") as file:
            model.save(file)
        if record:
            with zipfile.ZipFile(scratch, "a") as archive:
                header = {"format": FORMAT, "version": VERSION, "paces_version": __version__}
                archive.writestr(_MEMBER, json.dumps(header | record._asdict()))


def _record(path: Path) -> Record | None:
    """Read the description of the training env from a model's zip file, or None if PACES did not save the file."""
    with zipfile.ZipFile(path) as archive:
        if _MEMBER not in archive.namelist():
            return None
        data = json.loads(archive.read(_MEMBER))
    check_version(path, data["version"], VERSION)
    return Record(*(data[name] for name in Record._fields))


def _algorithm(data: dict[str, Any]) -> Any:
    """Infer a saved model's algorithm class, such as PPO, from its data, which name only the policy's class."""
    import sb3_contrib as contrib
    import stable_baselines3 as sb3

    on_policy = sb3.PPO if "clip_range" in data else contrib.TRPO if "cg_max_steps" in data else sb3.A2C
    # Subclasses come before their bases. DDPG is a TD3.
    for kind in (
        *(contrib.RecurrentPPO, contrib.MaskablePPO, contrib.ARS, contrib.CrossQ, contrib.QRDQN, contrib.TQC),
        *(sb3.SAC, sb3.TD3, sb3.DQN, on_policy),
    ):
        if issubclass(data["policy_class"], tuple(kind.policy_aliases.values())):
            return kind
    raise ValueError(f"no algorithm has the policy {data['policy_class'].__name__}")


def load_model(path: Path) -> tuple[Any, Record | None]:
    """Load a saved stable-baselines3 or sb3-contrib model, with PACES's record of its training env if it has one.

    The file holds pickles, so loading it can run arbitrary code.
    """
    from stable_baselines3.common.save_util import load_from_zip_file

    if not path.exists():  # stable-baselines3 adds the suffix as it saves.
        path = path.with_name(f"{path.name.removesuffix('.zip')}.zip")
    check_file(path, limits.MAX_MODEL_BYTES)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "`n_steps=.* is ignored")  # About a replay buffer, which is not used.
            algorithm = _algorithm(load_from_zip_file(path, device="cpu")[0] or {})
            return algorithm.load(path, device="cpu"), _record(path)
    except InputError:
        raise
    except Exception as error:  # Unpickling a damaged file can raise anything.
        raise InputError(
            f"{path}: is not a saved stable-baselines3 or sb3-contrib model ({type(error).__name__}: {error}). "
            "Give a file from model.save(), or load it yourself and use planners.from_model."
        ) from None


def load_statistics(vec_normalize: Any, space: Any) -> Any:
    """Return a VecNormalize, loading it if given a path, after checking that its observation space is `space`."""
    source = vec_normalize if isinstance(vec_normalize, str | Path) else "vec_normalize"
    if source is vec_normalize:
        check_file(Path(source), limits.MAX_MODEL_BYTES)
        try:
            vec_normalize = pickle.loads(Path(source).read_bytes())
        except Exception:  # Unpickling a damaged file can raise anything.
            vec_normalize = None
    own = getattr(vec_normalize, "__dict__", {})
    if "norm_obs" not in own:
        raise InputError(f"{source}: is not a VecNormalize. Give one, or the file that its save() wrote.")
    if own["observation_space"] != space:
        raise InputError(f"{source}: holds statistics of other observations than the model's. Give its own.")
    return vec_normalize
