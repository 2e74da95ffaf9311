"""Wrote `tests/data/<release>/`, by that release's own code. No test runs it.

    cd /tmp/study/d2529d0 && PYTHONPATH=/tmp/study/lits-gym-d2529d0 python write_samples.py d2529d0

The working folder is empty, and the release is a checkout of that commit. Stored files name both folders, so
their paths must be fit to publish. Begin with d2529d0, whose observations the older releases' models answer.
A sample that is already in `tests/data/` is kept.
"""

import contextlib
import importlib
import json
import runpy
import shutil
import sys
import zipfile
from pathlib import Path
from unittest import mock

import gymnasium
import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import lits_gym
from lits_gym.cli import main

RELEASE = sys.argv[1]
CHECKOUT = Path(lits_gym.__file__).parent.parent
DATA = Path(__file__).resolve().parent.parent / "data"
OUT = DATA / RELEASE
UNREAD = shutil.ignore_patterns("tensorboard", "*.png", ".lock", "step-*", "stage-*", "jobs")

BRIEF = "--scenario tiny --validation-episodes 1 --workers 1 --ppo.episodes 2 --ppo.minibatches 2"
TRAIN = f"lits train {BRIEF} --hidden-units 2 --episodes 0"
FIRST = f"{TRAIN} --ppo.group-size 2 --evolution.pairs 2 --evolution.ratio 1"
JOINT, SKY = "--set rounds=1", "--set duration_s=20"
MOVING = f"{TRAIN} --task mobility --set duration_s=1"
# Each run's command, and if it is killed, the index of the stage in which that happens
RUNS = {
    "a2aa5b0": {
        "finished": (f"{FIRST} --task association --steps 200 --episodes 1", None),
        "killed": (f"{FIRST} --steps 600", 2),
        "killed-evolving": (f"{FIRST} --task association --steps 600", 1),
        "seeds": (f"{FIRST} --task association --steps 100 --evolution.ratio 0 --seeds 0 1", None),
    },
    "dfc71cc": {
        "finished": (f"{TRAIN} {JOINT} --steps 100 --episodes 1", None),
        "killed": (f"{TRAIN} {JOINT} --steps 180", 0),
        "killed-own": (f"normalised.py {BRIEF} --task association --steps 280 --episodes 0", 0),
        "killed-imitating": (f"{TRAIN} --task association --imitate best-response --steps 200", 1),
        "own": (f"normalised.py {BRIEF} --task backhaul --steps 100 --episodes 0", None),
        "pass": (f"{TRAIN} {SKY} --task pass --steps 100", None),
        "traffic": (f"{TRAIN} {SKY} --task traffic --steps 100", None),
    },
    "d2529d0": {
        "finished": (f"{TRAIN} {JOINT} --steps 200 --episodes 1", None),
        "killed": (f"{TRAIN} {JOINT} --steps 300", 0),
        "killed-v1": (f"{TRAIN} {JOINT} --steps 300 --env-version 1", 0),
        "killed-cloning": (f"{TRAIN} {JOINT} --imitate best-response --steps 200", 1),
        "killed-evolving": (
            f"{TRAIN} --task association --steps 100 --evolution.ratio 6 --evolution.pairs 2",
            1,
        ),
        "killed-pass-joint-early": (f"{TRAIN} {SKY} --task pass-joint --ppo-rounds 1 --steps 300", 0),
        "killed-pass-joint-late": (f"{TRAIN} {SKY} --task pass-joint --ppo-rounds 1 --steps 900", 1),
        "killed-seeds": (f"{TRAIN} --task association --steps 200 --seeds 0 1", 0),
        "killed-mobility": (f"{MOVING} --steps 1200", 0),
        "mobility": (f"{MOVING} --algorithm dqn --steps 300", None),
        "traffic": (f"{TRAIN} {SKY} --task traffic --steps 100", None),
    },
}[RELEASE]
# Stock MaskablePPO, as the README trains it: the id, and whether its observations are normalised
MODELS = {
    "a2aa5b0": {"association-v0": ("Association-v0", False), "backhaul-v0": ("Backhaul-v0", False)},
    "dfc71cc": {"association-v1": ("Association-v1", False), "backhaul-v1": ("Backhaul-v1", True)},
    "d2529d0": {
        "association-v2": ("Association-v2", False),
        "pass-v1": ("Pass-v1", False),
        "traffic-v0": ("Traffic-v0", False),
    },
}[RELEASE]
OLDEST = "--policy first-agent"  # a2aa5b0's, which plays -v0
DATA_SETS = {
    "a2aa5b0": {},
    "dfc71cc": {
        "joint-v1": JOINT,
        "association-v1": "--task association",
        "backhaul-v1": "--task backhaul",
        "pass-v1": f"--task pass {SKY}",
        "traffic-v0": f"--task traffic {SKY}",
        "joint-v0": OLDEST,
        "association-v0": f"{OLDEST} --task association",
        "backhaul-v0": f"{OLDEST} --task backhaul",
        "pass-v0": f"{OLDEST} --task pass {SKY}",
    },
    "d2529d0": {
        "joint-v1": JOINT,
        "association-v1": "--task association",
        "backhaul-v1": "--task backhaul",
        "pass-v1": f"--task pass {SKY}",
        "pass-joint-v1": f"--task pass-joint {SKY}",
        "traffic-v0": f"--task traffic {SKY}",
        "mobility-v0": "--task mobility --set duration_s=0.3",
        "joint-v2": f"--policy ppo-alone {JOINT}",
        "association-v2": "--policy ppo-alone --task association",
        "backhaul-v2": "--policy ppo-alone --task backhaul",
        "joint-v0": OLDEST,
        "association-v0": f"{OLDEST} --task association",
        "backhaul-v0": f"{OLDEST} --task backhaul",
        "pass-v0": f"{OLDEST} --task pass {SKY}",
    },
}[RELEASE]
WITH_EPISODES = {"dfc71cc": ["joint-v1"], "d2529d0": ["joint-v1", "joint-v2"]}  # of the rest, the metadata

TINY = {"users": 6, "tscs": 1, "lscs": 2, "radius_m": 300, "access_subchannels": 2}
STORM = {"users": 40, "tscs": 3, "lscs": 5, "radius_m": 350, "access_subchannels": 4}
SLOT_TASKS = "joint", "association", "backhaul"
EPISODES = 4


def command(line):
    sys.argv = line.split()
    if sys.argv[0] == "lits":
        return main(sys.argv[1:])
    try:
        runpy.run_path(sys.argv[0], run_name="__main__")
    except SystemExit as stop:
        return stop.code


def keep(made, name):
    (OUT / name).parent.mkdir(parents=True, exist_ok=True)
    if Path(made).is_dir():
        shutil.copytree(made, OUT / name, ignore=UNREAD)
    else:
        shutil.copy(made, OUT / name)


def deflate(path):
    """The members stay as the release wrote them, in a fraction of the space."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)


def is_missing(name):
    return not (OUT / name).exists()


def write_network_files():
    if is_missing("scenario.toml"):
        preset = "storm" if RELEASE == "a2aa5b0" else "deployed"
        scenario = lits_gym.load_scenario(preset, **TINY, satellites=3, backhaul_subchannels=2)
        lits_gym.save_scenario(scenario, OUT / "scenario.toml")
        instance = lits_gym.generate(scenario, 3)
        for kind in "npz", "mat":
            lits_gym.save_instance(instance, OUT / f"instance.{kind}")
        lits_gym.save_allocation(lits_gym.solve(instance), OUT / "allocation.json")
    if RELEASE == "d2529d0" and is_missing("scenario-with-ranges.toml"):
        ranged = lits_gym.load_scenario("tiny", users=(3, 8), rain_max_db=(5.0, 20.0))
        lits_gym.save_scenario(ranged, OUT / "scenario-with-ranges.toml")


def write_agents():
    for name in "ppo", "ppo-alone":
        if (CHECKOUT / "agents" / name).exists() and is_missing(f"agents/{name}"):
            keep(CHECKOUT / "agents" / name, f"agents/{name}")
    if RELEASE == "d2529d0" and is_missing("tuned-rule.json"):
        flags = "--scenario tiny --set duration_s=1 --episodes 1 --workers 1 --out tuned-rule.json"
        assert command(f"{CHECKOUT}/train/tune_rule.py {flags}") == 0
        keep("tuned-rule.json", "tuned-rule.json")


@contextlib.contextmanager
def killed_in(stage):
    """Ctrl-C after the first checkpoint inside a stage, or as a clone begins. Seed 0 of two is spared."""
    save = importlib.import_module("lits_gym.learning.run_folder").save_checkpoint

    def save_and_stop(folder, at, *state):
        save(folder, at, *state)
        method = json.loads((folder / "run.json").read_text())["stages"][stage]["method"]
        has_begun = method == "clone" or (at.update if RELEASE == "a2aa5b0" else at.stage_steps)
        if at.stage == stage and has_begun and folder.name != "seed-0":
            raise KeyboardInterrupt

    with contextlib.ExitStack() as stack:
        for module in ["training"] if RELEASE == "a2aa5b0" else ["training", "trainer"]:
            stack.enter_context(mock.patch(f"lits_gym.learning.{module}.save_checkpoint", save_and_stop))
        yield


def write_runs():
    shutil.copy(DATA / "dfc71cc/scripts/normalised.py", ".")
    for name, (line, stage) in RUNS.items():
        if is_missing(f"runs/{name}"):
            with (
                mock.patch("lits_gym.learning.recipe._CLONED_STEPS", 200),
                contextlib.nullcontext() if stage is None else killed_in(stage),
            ):
                assert command(f"{line} --out {name}") == (0 if stage is None else 130), name
            keep(name, f"runs/{name}")


def make(env_id, scenario="tiny", **settings):
    if env_id.startswith("Pass"):
        settings["backhaul_only"] = True
    return gymnasium.make(f"lits_gym/{env_id}", scenario=scenario, **settings)


def write_models():
    for name, (env_id, is_normalised) in MODELS.items():
        if is_missing(f"models/{name}.zip"):
            envs = VecNormalize(DummyVecEnv([lambda env_id=env_id: make(env_id)]), norm_obs=is_normalised)
            settings = {"n_steps": 32, "batch_size": 32, "learning_rate": 0.02, "seed": 0}
            model = MaskablePPO(
                "MlpPolicy", envs, policy_kwargs={"net_arch": {"pi": [3], "vf": [1]}}, **settings
            )
            model.learn(64).save(name)
            keep(f"{name}.zip", f"models/{name}.zip")
            if is_normalised:
                envs.save(OUT / f"models/{name}_vecnormalize.pkl")


def write_data_sets():
    shutil.copytree(DATA / "a2aa5b0/agents/ppo", "first-agent", dirs_exist_ok=True)
    for name, flags in DATA_SETS.items():
        whole = name in WITH_EPISODES[RELEASE]
        if is_missing(kept := f"datasets/{name}" if whole else f"dataset-metadata/{name}.json"):
            line = f"lits record --scenario tiny --episodes 1 {flags} --dataset {name} --out datasets"
            assert command(line) == 0
            metadata = Path("datasets", name, "data/metadata.json")
            assert json.loads(json.loads(metadata.read_text())["env_spec"])["id"].endswith(name[-3:]), name
            keep(f"datasets/{name}" if whole else metadata, kept)


def write_observations():
    """Of random play on -v2, with the moves of two users closed, as no older model knows those."""
    arrays, rng = {}, np.random.default_rng(0)
    for name, env_id, shortlist in (
        ("joint", "LITS-v2", 12),
        ("association", "Association-v2", 12),
        ("backhaul", "Backhaul-v2", 12),
        ("association, full list", "Association-v2", None),
        ("backhaul, full list", "Backhaul-v2", None),
    ):
        env, seen = make(env_id, shortlist=shortlist), []
        for seed in range(3):
            observation, info = env.reset(seed=seed)
            for _ in range(12):
                seen.append(observation.copy())
                context, rows = lits_gym.split_observation(seen[-1], env.observation_space)
                if context[lits_gym.Turn.USER]:
                    rows[rows[:, lits_gym.PairFeature.TWO_USERS] > 0] = 0
                observation, _, is_over, _, info = env.step(rng.choice(np.flatnonzero(info["action_mask"])))
                if is_over:
                    break
        arrays[name] = np.array(seen)
    np.savez_compressed(OUT / "observations.npz", **arrays)


def choices(path, name):
    """A model's action on each of those observations, cut to its own version; None where two nearly tie."""
    model = MaskablePPO.load(OUT / path, device="cpu")
    with np.load(DATA / "d2529d0/observations.npz") as arrays:
        observations = arrays[name]
    actions = int(model.action_space.n)
    rows = observations[:, 82:].reshape(len(observations), -1, 36)[:, :actions]
    size = model.observation_space.shape[0]
    context, width = next(
        each for each in ((5, 28), (80, 28), (82, 36)) if each[0] + actions * each[1] == size
    )
    seen = np.hstack([observations[:, :context], rows[..., :width].reshape(len(rows), -1)])
    if (statistics := OUT / path.replace(".zip", "_vecnormalize.pkl")).exists():
        seen = VecNormalize.load(statistics, DummyVecEnv([lambda: make("Backhaul-v1")])).normalize_obs(seen)
    distribution = model.policy.get_distribution(model.policy.obs_to_tensor(seen)[0], rows[..., 0] > 0)
    logits = distribution.distribution.logits.detach().numpy()
    leads = np.diff(np.sort(logits)[:, -2:])[:, 0]
    chosen = [int(each.argmax()) if lead > 1e-4 else None for each, lead in zip(logits, leads, strict=True)]
    return {"model": path, "observations": name, "version": {5: 0, 80: 1, 82: 2}[context], "actions": chosen}


def result(policy, task, scenario="tiny", **settings):
    """The mean that this release gives a stored policy, on the first seeds of a table."""
    metric = {"backhaul": "backhaul_mbps", "pass": "backhaul_mbps", "traffic": "cost_mbps"}.get(
        task, "objective"
    )
    kind, _, path = policy.rpartition(":")
    name = f"{kind}:{OUT / path}".removeprefix(":")
    if RELEASE != "a2aa5b0":
        arguments = {key: settings[key] for key in ("duration_s", "offered_mbps") if key in settings}
        given = {
            "set": {key: settings[key] for key in settings.keys() - arguments},
            "env_settings": arguments,
        }
        results = lits_gym.compare({"it": name}, task, scenario, episodes=EPISODES, workers=1, **given)
        value = next(row for row in results["tables"][0]["rows"] if row["policy"] == "it")[metric]
    else:  # it has no `compare`, and no `sb3:`
        env_id = {"joint": "LITS", "pass": "Pass"}.get(task, task.title())
        env = make(f"{env_id}-v0", scenario, **settings)
        player = ModelPlayer(OUT / path) if kind else lits_gym.load_agent(name)
        value = np.mean([lits_gym.play(env, player, seed)[metric] for seed in range(EPISODES)])
    print(policy, task, value, flush=True)
    return {
        "policy": policy,
        "task": task,
        "scenario": scenario,
        "set": settings,
        "metric": metric,
        "mean": value,
    }


class ModelPlayer(lits_gym.Policy):
    def __init__(self, path):
        self.model = MaskablePPO.load(path, device="cpu")

    def act(self, observation, mask):
        return int(self.model.predict(observation, action_masks=mask.astype(bool), deterministic=True)[0])


def write_results():
    sky, loaded = {"duration_s": 20}, {"duration_s": 20, "offered_mbps": 900}
    agents = [f"agents/{each.name}" for each in sorted((OUT / "agents").iterdir())]
    results = [result(each, task, "storm", **STORM) for each in agents for task in SLOT_TASKS]
    results += [result(each, "pass", "starlink", lscs=4, duration_s=45) for each in agents]
    if RELEASE == "a2aa5b0":
        results += [result("runs/finished", "association"), result("sb3:models/backhaul-v0.zip", "backhaul")]
        chosen = {
            "models/association-v0.zip": "association, full list",
            "models/backhaul-v0.zip": "backhaul, full list",
        }
    else:
        queues = {"lscs": 4, "duration_s": 45, "backhaul_subchannels": 2, "offered_mbps": 300}
        results += [result(each, "traffic", "traffic", **queues) for each in agents]
        results += [result(each, "joint") for each in ("runs/finished", "sb3:runs/finished/model.zip")]
        results += [
            result(each, "traffic", **loaded) for each in ("runs/traffic", "sb3:runs/traffic/model.zip")
        ]
        chosen = {"runs/finished/model.zip": "joint"}
    if RELEASE == "dfc71cc":
        results += [result(each, "pass", **sky) for each in ("runs/pass", "sb3:runs/pass/model.zip")]
        results += [
            result(f"sb3:{each}", "backhaul") for each in ("models/backhaul-v1.zip", "runs/own/model.zip")
        ]
        chosen |= {"models/association-v1.zip": "association", "models/backhaul-v1.zip": "backhaul"}
    if RELEASE == "d2529d0":
        passes = "sb3:models/pass-v1.zip", "sb3:runs/killed-pass-joint-late/model.zip"
        results += [result(each, "pass", **sky) for each in passes]
        results += [result("sb3:models/traffic-v0.zip", "traffic", **loaded)]
        moving = "agents/ppo", "runs/mobility", "sb3:runs/mobility/model.zip", "tuned-rule:tuned-rule.json"
        results += [result(each, "mobility", duration_s=1) for each in moving]
        chosen |= {"runs/killed-v1/model.zip": "joint", "models/association-v2.zip": "association"}

    instance = lits_gym.load_instance(OUT / "instance.npz")
    score = lits_gym.score(instance, lits_gym.load_allocation(OUT / "allocation.json"))
    parts = {"results": results, "choices": [choices(*each) for each in chosen.items()]}
    lists = [f'"{name}": [\n' + ",\n".join(map(json.dumps, rows)) + "\n]" for name, rows in parts.items()]
    head = f'{{"objective": {score.objective}, "episodes": {EPISODES}'
    (OUT / "record.json").write_text(",\n".join([head, *lists]) + "}\n")


if __name__ == "__main__":
    if RELEASE == "d2529d0" and is_missing("observations.npz"):
        write_observations()
    write_network_files()
    write_agents()
    write_runs()
    write_models()
    write_data_sets()
    for archive in [*OUT.rglob("*.zip"), *OUT.rglob("model-*.npz")]:
        deflate(archive)
    if is_missing("record.json"):
        write_results()
