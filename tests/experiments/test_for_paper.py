"""Labels, rows, axes and captions that go into a paper as they come."""

import dataclasses
import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import lits_gym
from lits_gym.cli import main
from lits_gym.cli.options import labelled
from lits_gym.experiments import charts
from lits_gym.experiments.wording import axis_label, setting_words, words_and_unit
from lits_gym.policies.agent_file import shipped_agents

TINY = {"task": "association", "scenario": "tiny", "episodes": 2, "workers": 1, "quiet": True}
FLAGS = ["--task", "association", "--scenario", "tiny", "--episodes", "2", "--workers", "1"]
OWN = """
import dataclasses
import numpy as np
import lits_gym

def clear(instance, rng): return instance
def shaded(instance, rng): return dataclasses.replace(instance, access_snr=instance.access_snr / 10)
def best_rate_mbps(outcome): return outcome.user_mbps.max()
video_quality = lits_gym.Utility(np.log1p)
"""


@pytest.fixture(autouse=True)
def figures(tmp_path, monkeypatch):
    """Each figure's axes by its name, in place of the files."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("own.py").write_text(OWN)
    drawn = {}
    monkeypatch.setattr(
        charts, "save_for_print", lambda figure, stem: drawn.update({stem.name: figure.axes[0]})
    )
    monkeypatch.setattr("lits_gym.experiments.outputs.draw_ratios", lambda *_: None)
    return drawn


def table_of(capsys, *words):
    assert main([*words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)["tables"][0]


def captions(file):
    return re.findall(r"\\caption\{(.*)\}", Path(file).read_text())


def test_rows_and_metrics_take_labels_on_the_command_line(capsys):
    policies = ["PPO (γ=0)=ppo", "Slow=anneal:2e3", "greedy", "BR=best-response"]
    flags = ["--policies", *policies, "--reference", "Slow", "--metric", "Best=own.py:best_rate_mbps"]
    table = table_of(capsys, "compare", *FLAGS, *flags, "own.py:best_rate_mbps")
    rows = {row["policy"]: row for row in table["rows"]}
    assert list(rows) == ["PPO (γ=0)", "Slow", "greedy", "BR", "tuasa"]
    plain = lits_gym.compare("anneal:2000", **TINY).rows[0]
    assert (rows["Slow"]["objective"], rows["Slow"]["ratio"]) == (plain["objective"], 1)
    assert rows["Slow"]["ratio_to_best_response"] == plain["ratio_to_best_response"]
    assert rows["greedy"]["Best"] == rows["greedy"]["best_rate_mbps"] > 0


def test_a_path_with_an_equals_sign_is_no_label():
    Path("runs/lr=0.1").mkdir(parents=True)
    shutil.copy(shipped_agents()["ppo"], "runs/lr=0.1")
    paths = ["runs/lr=0.1", "sb3:runs/lr=0.1"]
    assert labelled("--policies", paths) == paths
    assert labelled("--policies", [f"a=b={paths[0]}", f"c={paths[1]}"]) == {"a=b": paths[0], "c": paths[1]}


def test_the_standard_rows_can_be_left_out(capsys):
    flags = ["--policies", "A=greedy", "B=random", "--no-standard-rows"]
    suite = ["benchmark", "--suite", "cluster", "--episodes", "1", "--workers", "1"]
    for command in ["compare", *FLAGS, "--out", "out"], ["sweep", *FLAGS, "--vary", "users=6"], suite:
        table = table_of(capsys, *command, *flags)
        first, second = table["rows"]
        metric = "backhaul_mbps" if command is suite else "objective"
        assert (table["reference"], second["ratio_to_best_response"]) == ("A", None)
        assert second["ratio"] == pytest.approx(second[metric] / first[metric])
    assert not re.search("tuasa|best-response", Path("out/results.tex").read_text())
    assert lits_gym.compare(["greedy", "tuasa"], **TINY, standard_rows=False).rows[0]["reference"] == "tuasa"


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("channel_error_db", "Channel error (dB)"),
        ("users", "Number of users"),
        ("noise_dbm_per_hz", "Noise density (dBm/Hz)"),
        ("wind_m_per_s", "Wind speed (m/s)"),
        ("access_subchannels", "Access subchannels"),
        ("energy_price_per_w", "Energy price per watt"),
    ],
)
def test_a_setting_becomes_words_and_a_unit(name, label):
    assert axis_label(*setting_words(name)) == label


def test_a_users_name_gets_no_words_or_unit_that_it_lacks():
    labels = [axis_label(*words_and_unit(name)) for name in ("λ_mbps", "noise_db", "bits_per_s")]
    assert labels == ["λ (Mbit/s)", "Noise (dB)", "Bits per s"]


def test_axes_have_words_and_units(figures):
    options = {"metric": "own.py:best_rate_mbps", "plot": ["users", "seconds"], "out": "out"}
    lits_gym.sweep("greedy", vary={"channel_error_db": [0, 3]}, **TINY, **options)
    assert {each.get_xlabel() for each in figures.values()} == {"Channel error (dB)"}
    assert [each.get_ylabel() for each in figures.values()] == [
        "Objective (Mbit/s)",
        "Objective relative to tuasa",
        "Best rate (Mbit/s)",
        "Served users",
        "Computing time (s)",
    ]


def test_the_user_sets_labels_and_scales(figures):
    flags = ["--xlabel", "Load", "--ylabel", "Worth (Mbit/s)", "users=Happy users", "--plot", "users"]
    flags += ["--xscale", "log", "--yscale", "users=log", "--out", "out"]
    assert main(["sweep", *FLAGS, "--policies", "greedy", "--vary", "users=4,8", *flags]) == 0
    assert [(each.get_ylabel(), each.get_yscale()) for each in figures.values()] == [
        ("Worth (Mbit/s)", "linear"),
        ("Worth relative to tuasa", "linear"),
        ("Happy users", "log"),
    ]
    assert {(each.get_xlabel(), each.get_xscale()) for each in figures.values()} == {("Load", "log")}
    assert captions("out/sweep.tex")[0].startswith("Worth (Mbit/s) versus load in the scenario tiny.")
    with pytest.warns(lits_gym.InputWarning, match="cannot show the means that are 0"):
        lits_gym.sweep("greedy", vary={"users": [0, 100]}, **TINY, xscale="linear", yscale="log", out="out")


def test_a_sweep_over_labels_puts_the_users_parameter_on_a_scale(figures, capsys):
    def shade(loss_db):
        return lambda each, rng: dataclasses.replace(each, access_snr=each.access_snr / 10 ** (loss_db / 10))

    models = {each: shade(each) for each in np.array([10, 0, 40])}
    rows = lits_gym.sweep("greedy", vary={"channels": models}, **TINY, out="out").rows[::3]
    expected = [
        lits_gym.compare("greedy", set={"channels": each}, **TINY).rows[0] for each in models.values()
    ]
    points = [[loss_db, row["objective"]] for loss_db, row in zip(models, expected, strict=True)]
    assert [[row["value"], row["objective"]] for row in json.loads(json.dumps(rows))] == points
    line = next(each for each in figures["sweep"].lines if each.get_marker() == "o")
    assert line.get_xydata().tolist() == sorted(points)
    vary = ["--vary", "channels=10=own.py:shaded,0=own.py:clear"]
    row = table_of(capsys, "sweep", *FLAGS, "--policies", "greedy", *vary)["rows"][0]
    assert [row["value"], row["objective"]] == points[0]
    lits_gym.sweep("greedy", vary={"user_data_bytes": {0.3: 300, 30: 30_000}}, **TINY, out="out")
    assert figures["sweep"].get_xlabel() == "Data per user"  # the labels are not in bytes


def test_a_caption_has_no_files_seeds_or_advice(tmp_path):
    lits_gym.save_scenario(lits_gym.load_scenario("tiny"), file := tmp_path / "my folder/village.toml")
    settings = {"users": 9, "radius_m": 250, "objective": f"{tmp_path}/own.py:video_quality", "sweeps": 2}
    options = TINY | {"scenario": file, "set": settings | {"multipliers": "dual"}, "seed": 5, "out": "out"}
    results = lits_gym.compare({"Ours": "local-search", "TUASA": "tuasa"}, **options)
    assert "own.py" in str(results)
    assert captions("out/results.tex") == [
        r"Video quality in the scenario village (9 users, radius 250 m). Means over 2 instances, with 95\% "
        "confidence intervals. These methods do not maximise the objective: TUASA."
    ]
    assert "\nMethod & Video quality & " in Path("out/results.tex").read_text()
    lits_gym.sweep("tuasa", vary={"objective": {2: "qos:2", 40: "qos:40"}}, **TINY, out="out")
    assert captions("out/sweep.tex")[0].endswith(
        "intervals. These methods do not maximise the objective: tuasa."
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--policies A=greedy A=random", "the label 'A' twice"),
        ("--policies A= greedy", "without spaces"),
        ("--policies tuasa=greedy", "would be labelled 'tuasa'"),
        ("--xscale log", "needs numbers above 0, not [0, 3]"),
        ("--yscale logarithmic", "unknown yscale"),
        ("--ylabel Sum rate", "in quotes"),
        ("--ylabel users=Served", "unknown drawn column 'users'"),
    ],
)
def test_a_mistake_is_refused_before_any_job(flags, cause, capsys):
    assert main(["sweep", *FLAGS, "--vary", "channel_error_db=0,3", "--out", "out", *flags.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not list(Path().glob("out/*"))
