import dataclasses
import itertools
import json
import re
import runpy
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import lits_gym
from lits_gym import InputError, InputWarning, load_agent, load_scenario, make_policy
from lits_gym.cli import main
from lits_gym.envs.core.seeds import evaluation_seed, training_seed, validation_seed
from lits_gym.envs.tasks import TASKS
from lits_gym.learning.episodes import cut_down
from lits_gym.learning.run_folder import locked, read_checkpoint, read_plan, save_checkpoint
from lits_gym.learning.settings import PpoSettings
from lits_gym.learning.validation import Validation
from lits_gym.policies.evaluation import measure
from train import ppo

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
]
BRIEF = {"task": "association", "scenario": "tiny", "steps": 300, "episodes": 0, "validation_episodes": 2}
BRIEF |= {"workers": 1, "ppo": {"episodes": 2, "minibatches": 2}}
# Runs a script that gets a signal once it has learned for so many steps.
SIGNALLED = """
import os, runpy, signal, sys
from lits_gym.learning.trainer import Trainer

number, steps, record = int(sys.argv[1]), int(sys.argv[2]), Trainer.record_update

def record_and_signal(trainer, *arguments):
    record(trainer, *arguments)
    if trainer.at.steps >= steps:
        os.kill(os.getpid(), number)

signal.signal(signal.SIGINT, signal.default_int_handler)  # which a background job lacks
Trainer.record_update, sys.argv = record_and_signal, sys.argv[3:]
runpy.run_path(sys.argv[0], run_name="__main__")
"""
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
    flags = ["--steps", "4000", "--companion-share", "0.5", "--episodes", "0"]
    assert main(["train", *FLAGS, *flags, "--out", str(tmp_path)]) == 0
    assert share_won_against_random(tmp_path, TASKS["backhaul"]) > 0.8


def test_a_run_keeps_what_made_it_and_its_results(run):
    stored = json.loads((run / "run.json").read_text())
    assert (stored["settings"]["seed"], stored["settings"]["steps"]) == (0, 9000)
    assert "torch" in stored["versions"]
    assert all(
        (run / name).stat().st_size for name in ("results.csv", "results.png", "curves.png", "episodes.csv")
    )
    text = (run / "results.md").read_text("utf-8")
    assert text.count("| best-response ") == text.count("| agent ") == text.count("| untrained ") == 2
    assert "÷ tuasa-smpc" in text
    assert "÷ smpc" in text
    assert "was trained by" not in text


def test_the_default_run_starts_from_a_network_that_scores_every_action_alike(run):
    untrained = load_agent(run / "untrained")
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


def test_runs_without_a_name_get_folders_of_their_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len({lits_gym.train(**BRIEF | {"steps": 1}).folder for _ in range(3)}) == 3


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
def test_resuming_after_ctrl_c_and_a_kill_gives_the_same_agent_and_curves(run, tmp_path):
    folder = tmp_path / "run"
    for flags, steps, how in (
        ([*FLAGS, "--out", folder, "--workers", "2"], 1, signal.SIGINT),
        (["--resume", folder, "--workers", "1"], 6000, signal.SIGKILL),
    ):
        command = [sys.executable, "-c", SIGNALLED, str(int(how)), str(steps), ROOT / "train/ppo.py", *flags]
        process = subprocess.run(command, capture_output=True, text=True)
        assert process.returncode == (130 if how == signal.SIGINT else -9), process.stderr
        assert "Traceback" not in process.stderr
        assert 0 < read_checkpoint(folder).steps < 9000
    assert main(["train", "--resume", str(folder), "--workers", "1"]) == 0
    assert weights(folder) == weights(run)
    assert scalars(folder, "agent")["validation/objective"] == scalars(run, "agent")["validation/objective"]


def test_a_run_that_was_stopped_is_named_in_a_table_and_refused_among_several_seeds(tmp_path, interrupted):
    def table(policy):
        return str(lits_gym.compare({"mine": policy}, "association", "tiny", episodes=2, workers=1))

    with interrupted(lambda trainer: trainer.settings.seed == 1):
        lits_gym.train(seeds=[0, 1, 2], out=tmp_path, **BRIEF)
    assert (tmp_path / "seed-1/agent/agent.json").exists()
    for name in tmp_path, f"sb3:{tmp_path}", [tmp_path / "seed-0", tmp_path / "seed-1/agent"]:
        with pytest.raises(InputError, match="seed-1: has not finished training"):
            table(name)
    with pytest.raises(InputError, match="seed-2: has not finished training"):  # nor begun
        table([tmp_path / "seed-0", tmp_path / "seed-2"])
    with pytest.warns(InputWarning, match="only its best agent so far"):
        assert "mine has not finished training." in table(tmp_path / "seed-1")
    assert "finished" not in table(tmp_path / "seed-0")
    lits_gym.train(resume=tmp_path, workers=1)
    assert "finished" not in table(tmp_path)


@pytest.fixture(scope="module")
def brief_run(tmp_path_factory):
    return lits_gym.train(out=tmp_path_factory.mktemp("brief"), **BRIEF).folder


def last_model(run):
    with np.load(run / "checkpoints" / read_checkpoint(run).model_file) as arrays:
        return {name: each.tolist() for name, each in arrays.items()}


def test_trainings_on_two_threads_keep_to_their_seed(brief_run, tmp_path):
    with ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(lambda name: lits_gym.train(out=tmp_path / name, **BRIEF).folder, "ab"))
    assert last_model(runs[0]) == last_model(runs[1]) == last_model(brief_run)


@pytest.mark.parametrize("name", ["checkpoints/latest.json", "model.zip", "agent/agent.json"])
def test_a_checkpoint_that_cannot_be_replaced_only_warns(name, brief_run, tmp_path, monkeypatch):
    replace, refusals = Path.replace, []

    def as_on_windows(source, target):
        """Another program has the file open during the first attempt to replace it."""
        if target == tmp_path / name and target.exists() and refusals[:1] in ([], [source]):
            refusals.append(source)
            raise PermissionError(13, "Access is denied", str(source), None, str(target))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr("lits_gym.runtime.storage._PAUSES_S", [0])
    scores = itertools.count()
    monkeypatch.setattr(Validation, "score", lambda _: (next(scores), 1))  # each is the best so far
    with pytest.warns(InputWarning, match=f"{Path(name).name}: is in use"):
        lits_gym.train(out=tmp_path, **BRIEF)
    assert last_model(tmp_path) == last_model(brief_run)
    assert load_agent(tmp_path).origin["steps"] == read_checkpoint(brief_run).steps


def test_a_run_without_its_last_checkpoint_has_its_agent_and_can_be_resumed(brief_run, tmp_path, monkeypatch):
    def refuse_the_last(folder, checkpoint, state):
        if checkpoint.is_finished:
            raise PermissionError(13, "Access is denied", str(folder / "checkpoints/latest.json"))
        save_checkpoint(folder, checkpoint, state)

    with monkeypatch.context() as patch, pytest.warns(InputWarning, match="is in use"):
        patch.setattr("lits_gym.learning.trainer.save_checkpoint", refuse_the_last)
        lits_gym.train(out=tmp_path, **BRIEF)
    assert weights(tmp_path) == weights(brief_run) and not read_checkpoint(tmp_path).is_finished
    lits_gym.train(resume=tmp_path, workers=1)
    assert read_checkpoint(tmp_path).is_finished and last_model(tmp_path) == last_model(brief_run)


def test_long_episodes_get_fewer_sub_environments():
    assert [PpoSettings().episodes_for(steps) for steps in (1, 460, 50_000)] == [64, 16, 8]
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
    own = {"task": "pass", "scenario": "starlink", "set": {"lscs": 2, "duration_s": 30}, "episodes": 1}
    lits_gym.train(out=tmp_path, **BRIEF | own | {"steps": 100, "validation_episodes": 1})
    text = (tmp_path / "results.md").read_text("utf-8")
    assert all(word in text for word in ("handovers", "outage", "longest-view", "smpc-warm"))


@pytest.mark.parametrize("task", ["pass", "pass-joint", "traffic"])
def test_a_task_under_moving_satellites_trains_by_the_scripts_defaults(task, tmp_path):
    flags = f"--task {task} --scenario tiny --set duration_s=20 --steps 100 --ppo.episodes 2 --ppo.epochs 1"
    flags += " --validation-episodes 1 --episodes 0 --workers 1"
    assert main(["train", *flags.split(), "--out", str(tmp_path)]) == 0
    agent, layout = load_agent(tmp_path), TASKS[task].layout
    assert (agent.origin["task"], agent.origin["methods"]) == (task, ["PPO"])
    assert all(agent.scorers[layout.role(turn)].linear.any() for turn in TASKS[task].training.turns)


@pytest.mark.parametrize(("task", "changes"), [("joint", {}), ("pass-joint", {"duration_s": 10})])
def test_without_the_companion_a_run_closes_with_the_table_of_its_own_task(task, changes, tmp_path):
    brief = {"steps": 100, "episodes": 1, "validation_episodes": 1, "workers": 1, "ppo": BRIEF["ppo"]}
    run = lits_gym.train(task=task, scenario="tiny", set=changes, companion_share=0, out=tmp_path, **brief)
    assert {row["task"] for row in run.results.rows} == {task}
    assert "untrained" in {row["policy"] for row in run.results.rows}


def test_a_clone_of_smpc_comes_close_to_it(tmp_path, monkeypatch):
    monkeypatch.setattr("lits_gym.learning.imitation._CLONED_STEPS", 2000)
    scenario, task = load_scenario(lscs=6, backhaul_subchannels=3, users=0), TASKS["backhaul"]
    own = {"task": "backhaul", "scenario": scenario, "steps": 0, "imitate": "smpc"}
    lits_gym.train(out=tmp_path, **BRIEF | own)
    assert load_agent(tmp_path).origin["methods"] == ["imitation of smpc"]
    clone, expert = (
        sum(measure(policy, task, scenario, seed).metrics["backhaul_mbps"] for seed in range(6))
        for policy in (load_agent(tmp_path), make_policy("smpc"))
    )
    assert clone > 0.98 * expert


@pytest.fixture
def few_examples(monkeypatch):
    monkeypatch.setattr("lits_gym.learning.imitation._CLONED_STEPS", 200)


def test_a_clone_alone_is_a_finished_run_with_a_table(few_examples, tmp_path, capsys):
    flags = ["--imitate", "best-response", "--steps", "0", "--episodes", "1", "--out", str(tmp_path)]
    assert main(["train", *FLAGS, *flags]) == 0
    printed, clone = capsys.readouterr().out, weights(tmp_path)
    assert "agent was trained by imitation of best-response." in printed and "| untrained" not in printed
    assert printed.count("| agent ") == 2 and "finished" not in printed  # it has cloned the backhaul task too
    assert main(["train", "--resume", str(tmp_path), "--workers", "1"]) == 0
    assert weights(tmp_path) == clone and len(read_checkpoint(tmp_path).curve) == 1


def test_learning_starts_from_the_clone_and_resumes_without_cloning_again(
    few_examples, tmp_path, interrupted, monkeypatch
):
    def stop(run):
        if stops:
            raise stops.pop()
        ppo.learn(run)

    settings, stops = BRIEF | {"imitate": "local-search"}, [KeyboardInterrupt]
    clone = lits_gym.train(out=tmp_path / "clone", **settings | {"steps": 0}).folder
    still = settings | {"steps": 1, "ppo": BRIEF["ppo"] | {"learning_rate": 0.0}}
    unmoved = lits_gym.train(out=tmp_path / "unmoved", **still).folder
    for name, each in weights(clone)["user"].items():
        assert name == "features" or np.allclose(weights(unmoved)["user"][name], each, atol=1e-5)

    whole, broken = lits_gym.train(out=tmp_path / "whole", **settings).folder, tmp_path / "broken"
    assert [row["method"] for row in read_checkpoint(whole).curve[:2]] == ["imitation", "PPO"]
    assert not (whole / "untrained").exists()
    with pytest.raises(KeyboardInterrupt):
        lits_gym.train(stop, out=broken, **settings)
    monkeypatch.delattr("lits_gym.learning.training.imitate")
    with interrupted():
        lits_gym.train(stop, resume=broken, workers=1)
    lits_gym.train(stop, resume=broken, workers=1)
    assert last_model(broken) == last_model(whole) and weights(broken) == weights(whole)


def test_an_agent_to_start_from_grows_to_the_size_asked_for_and_never_shrinks(run, tmp_path, capsys):
    flags = ["train", *FLAGS, "--start-from", str(run), "--steps", "1", "--episodes", "0"]
    assert main([*flags, "--hidden-units", "8", "--out", str(tmp_path)]) == 2
    assert "can only grow" in capsys.readouterr().err
    assert main([*flags, "--hidden-units", "40", "--hidden-layers", "2", "--out", str(tmp_path)]) == 0
    assert {each.deeper.shape for each in load_agent(tmp_path).scorers.values()} == {(1, 40, 41)}
    assert load_agent(tmp_path).origin["started_from"] == load_agent(run).origin


def test_the_function_the_command_and_a_script_without_defaults_are_one_run(brief_run, tmp_path):
    flags = "--task association --scenario tiny --steps 300 --episodes 0 --validation-episodes 2 --workers 1"
    flags = [*flags.split(), "--ppo.episodes", "2", "--ppo.minibatches", "2", "--out"]
    text, count = re.subn(
        r"(?m)^DEFAULTS.*|, defaults=DEFAULTS", "", (ROOT / "train/ppo.py").read_text("utf-8")
    )
    assert count == 2
    (tmp_path / "mine.py").write_text(text, "utf-8")
    learn = runpy.run_path(str(tmp_path / "mine.py"))["learn"]
    assert main(["train", *flags, str(tmp_path / "command")]) == 0
    assert lits_gym.train_command(learn, [*flags, tmp_path / "script"]) == 0
    lits_gym.train(learn, out=tmp_path / "function", **BRIEF)
    for each in (tmp_path / name for name in ("command", "script", "function")):
        assert read_plan(each).settings == read_plan(brief_run).settings
        assert last_model(each) == last_model(brief_run) and weights(each) == weights(brief_run)


@pytest.mark.parametrize(
    ("command", "steps", "rate"),
    [
        (lambda: main(["train", "--help"]), 540_000, 0.02),
        (lambda: main(["train", "--task", "mobility", "--help"]), 960_000, 0.004),
        (lambda: main(["train", "--help", "--task=Mobility"]), 960_000, 0.004),
        (lambda: lits_gym.train_command(ppo.learn, ["--help"]), 540_000, 0.02),
        (
            lambda: lits_gym.train_command(ppo.learn, ["-h"], {"steps": 7, "ppo": {"learning_rate": 0.5}}),
            7,
            0.5,
        ),
    ],
)
def test_help_shows_the_defaults_of_the_script_that_will_run(command, steps, rate, capsys):
    with pytest.raises(SystemExit):
        command()
    page = " ".join(capsys.readouterr().out.replace("│", " ").split())
    shown = [
        re.search(rf"{flag} [A-Z]+ .*?\(default: (.*?)\)", page)[1] for flag in ("--steps", "learning-rate")
    ]
    assert shown == [str(steps), str(rate)]


def test_environment_arguments_reach_training_validation_and_the_table(tmp_path):
    objective = f"objective={ROOT / 'train/ppo.py'}:proportional_fairness"
    flags = ["--set", "multipliers=dual", "sweeps=1", "shortlist=6", objective, "--task", "association"]
    assert main(["train", *FLAGS, *flags, "--steps", "300", "--out", str(tmp_path)]) == 0
    assert load_agent(tmp_path).shortlist == 6
    assert read_checkpoint(tmp_path).curve[1]["steps"] == 8 * SMALL["users"]
    assert "sweeps 1, multipliers dual, shortlist 6" in (tmp_path / "results.md").read_text("utf-8")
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
