"""A Stable-Baselines3 model's file. Loading one unpickles, and so runs code from it.

A run keeps its wrappers and their statistics inside the file. Any other NAME.zip that learned on normalised
observations needs its `VecNormalize` beside it as NAME_vecnormalize.pkl. No other file is read.
"""

import re
import sysconfig
import tempfile
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import cloudpickle
import torch
from sb3_contrib.ars.policies import ARSPolicy
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.save_util import load_from_zip_file

from lits_gym.errors import InputError
from lits_gym.migrations import earlier_layouts, migrated_wrapping
from lits_gym.policies.agent_file import require_one_seed
from lits_gym.policies.policy import Policy
from lits_gym.policies.sb3_playing import EarlierModelPolicy, ModelPolicy, WrappedModelPolicy, Wrapping
from lits_gym.policies.sb3_spaces import layout_seen_by
from lits_gym.policies.sb3_vecnormalize import learned_on_raw, normaliser_of
from lits_gym.runtime.storage import atomic_path, check_format, naming

_WRAPPERS = "lits_gym_wrappers.pkl"  # in a run's model.zip
FORMAT = 2  # of that


def save_model(model: Any, path: Path, wrapping: Wrapping) -> None:
    """Write a run's model, atomically, with what it learned under."""
    with atomic_path(path) as scratch:
        model.save(scratch)
        with zipfile.ZipFile(scratch, "a") as archive:
            archive.writestr(_WRAPPERS, cloudpickle.dumps({"format": FORMAT, **wrapping._asdict()}))


def load_model(path: Path) -> Policy:
    """The model in a .zip, or in a folder's model.zip."""
    require_one_seed(path, "sb3:")
    path = path / "model.zip" if path.is_dir() else path if path.exists() else Path(f"{path}.zip")
    if not zipfile.is_zipfile(path):
        raise InputError(f"{path}: {'is no Stable-Baselines3 model' if path.exists() else 'no such file'}")
    with suppress(KeyError, zipfile.BadZipFile):  # it is no run's, or is damaged, which loading will tell
        _require_this_python(path)  # first, as the network may be the script's code too
    try:
        data, weights, _ = load_from_zip_file(path, device="cpu")
        assert data is not None, "it holds no data"
        network = _new_network(data)
        network.load_state_dict(weights["policy"])
        with zipfile.ZipFile(path) as archive:
            is_a_runs = _WRAPPERS in archive.namelist()
            stored, layout = migrated_wrapping(archive.read(_WRAPPERS)) if is_a_runs else (None, None)
    except Exception as error:  # whatever the code in the file raises
        raise InputError(f"{path}: cannot load the model: {_in_one_line(error)}") from error
    if stored is None:
        normaliser = normaliser_of(path, data)
        model = ModelPolicy(network, normaliser=normaliser, expects_raw=learned_on_raw(data, normaliser))
        layout = layout_seen_by(network)
    else:
        with naming(path):
            check_format(stored.pop("format", None), FORMAT)
        wrapping = Wrapping(**stored)
        model = (
            WrappedModelPolicy(network, wrapping)
            if wrapping.make_env
            else ModelPolicy(network, wrapping.arguments)
        )
    return EarlierModelPolicy(model, layout) if layout and layout in earlier_layouts() else model


def _require_this_python(path: Path) -> None:
    """A script's functions are stored as bytecode, and another Python's may crash the interpreter."""
    with zipfile.ZipFile(path) as archive:
        has_bytecode = b"CodeType" in archive.read(_WRAPPERS)
        found = re.search(r"Python: (3\.\d+)", archive.read("system_info.txt").decode())
    if has_bytecode and found and found[1] != sysconfig.get_python_version():
        raise InputError(f"{path}: its wrappers are code for Python {found[1]}; load it with that version")


def require_loadable(model: Any, wrapping: Wrapping) -> None:
    """Refuse a run's model that its closing table could not load."""
    # A new network draws its weights, and the training must not feel that.
    with tempfile.TemporaryDirectory() as folder, torch.random.fork_rng(devices=[]):
        try:
            save_model(model, Path(folder, "model.zip"), wrapping)
            load_model(Path(folder))
        except OSError:
            raise
        except Exception as error:  # whatever pickling the script's objects raises
            cause = _in_one_line(error.__cause__ or error)
            raise InputError(f"the script's model cannot be saved and loaded again: {cause}") from error


def _in_one_line(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:300]


def _new_network(data: Mapping[str, Any]) -> Any:
    """As its algorithm makes it. That one's `load` is no use: a file does not name its algorithm."""
    create, keywords = data["policy_class"], dict(data["policy_kwargs"])
    schedule = [] if issubclass(create, ARSPolicy) else [lambda _: 1e-3]
    if "gae_lambda" in data and not issubclass(create, MaskableActorCriticPolicy):  # the other on-policy ones
        keywords["use_sde"] = data["use_sde"]
    return create(data["observation_space"], data["action_space"], *schedule, **keywords)
