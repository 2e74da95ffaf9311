import dataclasses
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from experiments.sample_jobs import hear_ctrl_c
from lits_gym.learning.recipe import Stage, cut_down
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import lits_gym
from lits_gym import InputError, load_agent, load_scenario, make_policy
from lits_gym.cli import main
from lits_gym.envs.core.seeds import evaluation_seed, training_seed, validation_seed
from lits_gym.envs.tasks import TASKS
from lits_gym.learning.run_folder import Plan, create_run, locked, read_checkpoint, read_plan
from lits_gym.learning.settings import EvolutionSettings, PpoSettings, Settings
from lits_gym.learning.training import run_stages
from lits_gym.policies.evaluation import measure

ROOT = Path(__file__).parent.parent.parent
SMALL = {
    "users": 16,
    "tscs": 2,
    "lscs": 2,
    "radius_m": 300,
    "access_subchannels": 4,
    "backhaul_subchannels": 2,
}
FLAGS = [
    *("--set", *(f"{name}={value}" for name, value in SMALL.items())),
    *("--steps", "9000", "--episodes", "6", "--validation-episodes", "2", "--workers", "1"),
    *("--ppo.episodes", "8", "--ppo.group-size", "4", "--ppo.minibatches", "8"),
    *("--evolution.pairs", "4", "--evolution.ratio", "1"),
]
pytestmark = pytest.mark.filterwarnings("ignore:--.* is given 2 times")  # tests overrule FLAGS


def weights(run):
    return json.loads((run / "agent/agent.json").read_text())["scorers"]


def scalars(run, name):
    events = EventAccumulator(str(run / "tensorboard" / name)).Reload()
    return {
        tag: [(each.step, each.value) for each in events.Scalars(tag)] for tag in events.Tags()["scalars"]
    }


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("training") / "run"
    assert main(["train", *FLAGS, "--out", str(folder)]) == 0
    return folder


def share_won_against_random(run, task):
    scenario = load_scenario(**SMALL)
    agent, random = (
        np.array([measure(policy, task, scenario, seed).metrics[task.columns.main] for seed in range(12)])
        for policy in (load_agent(run), make_policy("random"))
    )
    return (agent > random).mean()


def test_a_short_run_beats_random(run):
    assert share_won_against_random(run, TASKS["joint"]) > 0.8


def test_it_learns_the_backhaul_task_beside_its_own(tmp_path, monkeypatch):
    # With later sweeps to undo it, a swap's advantage is so small that a run this short learns it by luck.
    monkeypatch.setitem(TASKS["joint"].training.companion[1], "sweeps", 1)
    flags = ["--steps", "4000", "--companion-share", "0.5", "--evolution.ratio", "0", "--episodes", "0"]
    assert main(["train", *FLAGS, *flags, "--out", str(tmp_path)]) == 0
    assert share_won_against_random(tmp_path, TASKS["backhaul"]) > 0.8


def test_a_run_keeps_what_made_it_and_its_results(run):
    stored = json.loads((run / "run.json").read_text())
    assert (stored["settings"]["seed"], stored["settings"]["steps"]) == (0, 9000)
    assert "torch" in stored["versions"]
    assert all(
        (run / name).stat().st_size for name in ("results.csv", "results.png", "curves.png", "episodes.csv")
    )
    text = (run / "results.md").read_text()
    assert text.count("| best-response ") == text.count("| agent ") == text.count("| untrained ") == 2
    assert "÷ tuasa-smpc" in text
    assert "÷ smpc" in text
    assert ("agent was trained by PPO and an evolution strategy" in text) == bool(
        load_agent(run).evolved_tasks
    )


def test_the_default_run_starts_on_v2_from_a_network_that_scores_every_action_alike(run):
    untrained = load_agent(run / "untrained")
    assert untrained.env_version == load_agent(run).env_version == 2
    assert not any(each.linear.any() or each.output.any() for each in untrained.scorers.values())
    assert not any(each.temperature.any() for each in load_agent(run).scorers.values())
    first, *later = read_checkpoint(run).curve
    assert first["steps"] == 0 and first["agent"] < max(row["agent"] for row in later)


def test_the_runs_agent_is_the_best_on_validation(run):
    assert (
        load_agent(run).origin["steps"]
        == max(read_checkpoint(run).curve[1:], key=lambda row: row["agent"])["steps"]
    )


def test_tensorboard_has_ppos_curves_and_the_experts_in_the_same_charts(run):
    shared = {
        f"validation/{name}"
        for name in (
            "objective",
            "sum_rate_mbps",
            "users",
            "backhaul_mbps",
            "overload_mbps",
            "ratio_to_expert",
        )
    }
    assert shared | {
        "train/approx_kl",
        "train/value_loss",
        "rollout/ep_rew_mean",
        "time/steps_per_second",
    } <= set(scalars(run, "agent"))
    for name in "agent", "tuasa-smpc", "best-response", "local-search":
        assert {scalars(run, name)[tag][0][0] for tag in shared} == {0}  # the first step
    events = EventAccumulator(str(run / "tensorboard/agent")).Reload()
    assert events.Tags()["images"] == ["validation/allocation"]
    assert any(b"ppo.ent_coef" in each for each in events.PluginTagToContent("hparams").values())


def test_a_run_is_never_overwritten_or_changed_by_resuming(run, capsys):
    before = weights(run)
    assert main(["train", *FLAGS, "--out", str(run)]) == 2
    assert main(["train", "--resume", str(run), "--seed", "5"]) == 2
    assert main(["compare", "--policies", "greedy", "--out", str(run)]) == 2
    with locked(run):
        assert main(["train", "--resume", str(run)]) == 2
    errors = capsys.readouterr().err
    assert all(
        each in errors for each in ("never overwrites", "own --seed", "holds a run", "another process")
    )
    assert weights(run) == before


def test_runs_without_a_name_get_folders_of_their_own(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len({create_run(read_plan(run)) for _ in range(3)}) == 3


def test_resuming_after_ctrl_c_and_a_kill_gives_the_same_agent_and_curves(run, tmp_path):
    folder, script = tmp_path / "run", [sys.executable, str(ROOT / "train/ppo.py")]
    for flags, stage, how in (
        ([*FLAGS, "--out", str(folder), "--workers", "2"], 0, signal.SIGINT),
        (["--resume", str(folder), "--workers", "1"], 1, signal.SIGKILL),
    ):
        process = subprocess.Popen(
            [*script, *flags], stderr=subprocess.PIPE, text=True, preexec_fn=hear_ctrl_c
        )
        while process.poll() is None:
            if (at := read_checkpoint(folder)) and (at.stage, at.stage_steps) >= (stage, 1):
                process.send_signal(how)
                break
            time.sleep(0.02)
        errors = process.communicate(timeout=60)[1]
        assert process.returncode == (130 if how == signal.SIGINT else -9), errors
        assert "Traceback" not in errors
    assert main(["train", "--resume", str(folder), "--workers", "1"]) == 0
    assert weights(folder) == weights(run)
    assert scalars(folder, "agent")["validation/objective"] == scalars(run, "agent")["validation/objective"]


def test_a_stored_run_of_format_1_carries_on(tmp_path, capsys):
    folder = shutil.copytree(ROOT / "tests/data/run-format-1", tmp_path / "run")
    before = read_checkpoint(folder)
    assert before.stage < len(read_plan(folder).stages)
    assert load_agent(folder).origin["seed"] == 0
    assert main(["train", "--resume", str(folder), "--workers", "1"]) == 0
    assert "format 1 run" in capsys.readouterr().err
    after = read_checkpoint(folder)
    assert after.stage == len(read_plan(folder).stages)
    assert after.curve[: len(before.curve)] == before.curve


@pytest.mark.filterwarnings("ignore:train/ppo.py. has been edited")
@pytest.mark.parametrize("number", [2, 3])
def test_a_stored_run_carries_on_from_its_update(number, tmp_path):
    folder = shutil.copytree(ROOT / f"tests/data/run-format-{number}", tmp_path / "run")
    before, (stage,) = read_checkpoint(folder), read_plan(folder).stages
    assert 0 < before.stage_steps < stage.steps
    assert main(["train", "--resume", str(folder), "--workers", "1"]) == 0
    after = read_checkpoint(folder)
    assert after.curve[: len(before.curve)] == before.curve
    assert stage.steps <= after.steps < stage.steps + before.steps


def test_long_episodes_get_fewer_sub_environments():
    assert [PpoSettings().episodes_for(steps) for steps in (1, 1376, 4000, 50_000)] == [64, 64, 25, 8]
    assert PpoSettings(episodes=4).episodes_for(1) == 4


def test_several_seeds_give_different_agents_and_an_interval(tmp_path, capsys):
    flags = ["--task", "backhaul", "--steps", "500", "--seeds", "1", "2", "--out", str(tmp_path)]
    assert main(["train", *FLAGS, *flags]) == 0
    printed = capsys.readouterr().out
    assert "Over 2 training seeds, the intervals of agent" in printed and "| seed 1" not in printed
    assert printed.rstrip().endswith(f"--policies {tmp_path}")
    assert all(f",{row}," in (tmp_path / "results.csv").read_text() for row in ("seed 1", "seed 2", "agent"))
    assert weights(tmp_path / "seed-1") != weights(tmp_path / "seed-2")


def test_the_pass_task_trains_and_reports_handovers(tmp_path):
    settings = Settings(
        task="pass",
        episodes=1,
        validation_episodes=1,
        ppo=PpoSettings(episodes=4, group_size=2, minibatches=2),
        evolution=EvolutionSettings(pairs=2),
    )
    scenario, brief = load_scenario("starlink", lscs=2), {"duration_s": 30.0}
    stages = tuple(Stage(method, "pass", (scenario,), 100, brief) for method in ("ppo", "evolve"))
    create_run(Plan("test", settings, {"starlink": scenario}, stages), tmp_path)
    assert main(["train", "--resume", str(tmp_path), "--workers", "1"]) == 0
    text = (tmp_path / "results.md").read_text()
    assert all(word in text for word in ("handovers", "outage", "longest-view", "smpc-warm"))


@pytest.mark.parametrize("task", ["pass", "pass-joint", "traffic"])
def test_every_stage_of_a_task_under_moving_satellites_trains_by_the_scripts_defaults(task, tmp_path):
    flags = f"--task {task} --scenario tiny --set duration_s=20 --steps 100 --ppo.episodes 2 --ppo.epochs 1"
    flags += " --validation-episodes 1 --episodes 0 --workers 1"
    assert main(["train", *flags.split(), "--out", str(tmp_path)]) == 0
    agent, stages = load_agent(tmp_path), TASKS[task].curriculum or [task]
    assert agent.origin["stages"] == [f"ppo {each}" for each in stages]
    layout = read_plan(tmp_path).stages[-1].layout
    assert all(agent.scorers[layout.role(turn)].linear.any() for turn in TASKS[task].training.turns)


@pytest.mark.parametrize(("task", "changes"), [("joint", {}), ("pass-joint", {"duration_s": 10})])
def test_without_the_companion_a_run_closes_with_the_table_of_its_own_task(task, changes, tmp_path):
    brief = {"steps": 100, "episodes": 1, "validation_episodes": 1, "workers": 1, "ppo": {"episodes": 2}}
    run = lits_gym.train(task=task, scenario="tiny", set=changes, companion_share=0, out=tmp_path, **brief)
    assert {row["task"] for row in run.results.rows} == {task}
    assert ("untrained" in {row["policy"] for row in run.results.rows}) == (task == "joint")


def test_a_clone_of_smpc_comes_close_to_it(tmp_path):
    scenario, task = load_scenario(lscs=6, backhaul_subchannels=3, users=0), TASKS["backhaul"]
    settings = Settings(task="backhaul", steps=0, imitate="smpc", validation_episodes=1)
    create_run(
        Plan("test", settings, {"small": scenario}, (Stage("clone", "backhaul", (scenario,), 2000),)),
        tmp_path,
    )
    run_stages(tmp_path, None, quiet=True)
    clone, expert = (
        sum(measure(policy, task, scenario, seed).metrics["backhaul_mbps"] for seed in range(6))
        for policy in (load_agent(tmp_path), make_policy("smpc"))
    )
    assert clone > 0.98 * expert


@pytest.mark.skipif(not shutil.which("pgrep"), reason="finds the worker with pgrep")
def test_a_killed_worker_fails_the_run(tmp_path):
    flags = [*FLAGS, "--steps", "1000", "--evolution.ratio", "1000", "--workers", "2"]
    process = subprocess.Popen(
        [sys.executable, "-m", "lits_gym", "train", *flags, "--out", str(tmp_path)],
        stderr=subprocess.PIPE,
        text=True,
    )
    while process.poll() is None and not ((at := read_checkpoint(tmp_path)) and at.stage and at.stage_steps):
        time.sleep(0.05)
    children = subprocess.check_output(["pgrep", "-P", str(process.pid), "-f", "spawn_main"], text=True)
    os.kill(int(children.split()[-1]), signal.SIGKILL)
    assert "a worker process died" in process.communicate(timeout=60)[1]
    assert process.returncode == 2


def test_an_agent_to_start_from_grows_to_the_size_asked_for_and_never_shrinks(run, tmp_path, capsys):
    flags = [
        "train",
        *FLAGS,
        "--start-from",
        str(run),
        "--steps",
        "1",
        "--episodes",
        "0",
        "--evolution.ratio",
        "0",
    ]
    assert main([*flags, "--hidden-units", "8", "--out", str(tmp_path)]) == 2
    assert "can only grow" in capsys.readouterr().err
    assert main([*flags, "--hidden-units", "40", "--hidden-layers", "2", "--out", str(tmp_path)]) == 0
    assert {each.deeper.shape for each in load_agent(tmp_path).scorers.values()} == {(1, 40, 41)}


def test_the_function_and_the_command_are_one_run(run, tmp_path):
    """A plan decides its agent, as the test of resuming shows."""
    settings = {
        "ppo": {"episodes": 8, "group_size": 4, "minibatches": 8},
        "evolution": {"pairs": 4, "ratio": 1},
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("lits_gym.experiments.training_run.finish_run", lambda folder, *_: read_plan(folder))
        plan = lits_gym.train(
            set=SMALL, steps=9000, episodes=6, validation_episodes=2, out=tmp_path, **settings
        )
    assert plan == dataclasses.replace(read_plan(run), command="lits_gym.train", script_flags={})


def test_environment_arguments_reach_training_validation_and_the_table(tmp_path):
    objective = f"objective={ROOT / 'train/ppo.py'}:proportional_fairness"
    flags = ["--set", "multipliers=dual", "sweeps=1", "shortlist=6", objective, "--task", "association"]
    assert (
        main(["train", *FLAGS, *flags, "--steps", "300", "--evolution.ratio", "0", "--out", str(tmp_path)])
        == 0
    )
    assert load_agent(tmp_path).shortlist == 6
    assert read_checkpoint(tmp_path).curve[1]["steps"] == 8 * SMALL["users"]
    assert "sweeps 1, multipliers dual, shortlist 6" in (tmp_path / "results.md").read_text()
    instances = [lits_gym.generate(load_scenario(**SMALL), validation_seed(index)) for index in range(2)]
    scores = [lits_gym.score(each, lits_gym.solve(each, "tuasa", "association")) for each in instances]
    expected = np.mean([5 * np.log1p(each.user_rate_mbps).sum() for each in scores])
    assert read_checkpoint(tmp_path).curve[0]["tuasa"] == pytest.approx(expected)


def test_evaluation_validation_and_training_seeds_cannot_meet():
    rng = np.random.default_rng(0)
    assert (
        evaluation_seed(2**32 - 1)
        < validation_seed(0)
        < validation_seed(10**9)
        < min(training_seed(rng) for _ in range(999))
    )
    with pytest.raises(InputError):
        evaluation_seed(2**32)


def test_a_cut_down_scenario_keeps_the_densities_and_the_subchannel_width():
    whole = load_scenario(users=400, tscs=20, lscs=24)
    expected = {
        "users": 100,
        "tscs": 5,
        "lscs": 6,
        "radius_m": 500,
        "backhaul_subchannels": 3,
        "backhaul_bandwidth_mhz": 100,
    }
    assert cut_down(whole, 100) == dataclasses.replace(whole, **expected)
