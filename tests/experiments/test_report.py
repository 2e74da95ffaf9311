"""What tables make of failures, of labels, and of a run with several seeds."""

import json
import math
import shutil
from operator import itemgetter

import numpy as np
import pytest
from markdown_it import MarkdownIt

import lits_gym
from lits_gym.experiments.report import latex_table
from lits_gym.experiments.statistics import mean_interval, ratio_interval
from lits_gym.network.queues import Queues
from lits_gym.policies.agent_file import shipped_agents

QUICK = {"episodes": 2, "workers": 1, "quiet": True}
LABEL = "# <b>a</b> *b* _c_ [d](e) `f` &amp; ~~g~~ $h$ i\\|j --k"


def served(capacities_mbps, buffer_mbit):
    queues = Queues(1, buffer_mbit, 1.0, len(capacities_mbps))
    for each in capacities_mbps:
        queues.serve(np.array([10.0]), np.array([each]), np.array([0.01]))
    return queues.metrics()


@pytest.mark.parametrize(("buffer_mbit", "loss"), [(0.0, 1.0), (50.0, 0.5), (math.inf, math.nan)])
def test_a_total_outage_has_no_good_metric(buffer_mbit, loss):
    metrics = served([0.0] * 10, buffer_mbit)
    assert metrics["delay_s"] == metrics["delay_95th_percentile_s"] == math.inf
    assert metrics["jain_index"] == metrics["throughput_mbps"] == 0
    assert metrics["loss"] == pytest.approx(loss, nan_ok=True)


def test_the_percentile_counts_what_is_stranded():
    """A tenth leaves at once. The rest has waited 0 to 9 s, so 5% of all has waited over 8.5 s."""
    assert served([10.0] + [0.0] * 9, math.inf)["delay_95th_percentile_s"] == pytest.approx(8.5, abs=0.01)


@pytest.mark.filterwarnings("error")
def test_intervals_of_failures_are_never_good():
    assert mean_interval([1, math.inf]) == pytest.approx((math.inf, math.nan, math.nan), nan_ok=True)
    assert ratio_interval([1, math.inf], [0, 2]).mean == math.inf
    for reference in [1, math.inf], [-1, -2], [0, 0], [1, math.nan]:
        assert np.isnan(ratio_interval([-4, -4], reference)).all()


@pytest.mark.filterwarnings("ignore::lits_gym.InputWarning", "error::RuntimeWarning")
def test_a_comparison_shows_a_total_outage(tmp_path):
    settings = {"set": {"lscs": 2, "min_elevation_deg": 89.9}, "env_settings": {"duration_s": 20}}
    results = lits_gym.compare("smpc", "traffic", **settings, **QUICK, out=tmp_path)
    assert json.loads(json.dumps(results, allow_nan=False))["tables"][0]["rows"][0]["delay_s"] is None
    assert str(results).count(" inf ") == 4


def rendered_text(text):
    """Each paragraph and cell, which must hold nothing but text."""
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(text)
    assert not {"heading_open", "html_block"} & {token.type for token in tokens}
    parts = [token.children for token in tokens if token.type == "inline"]
    assert {child.type for children in parts for child in children} == {"text"}
    return ["".join(child.content for child in children) for children in parts]


def test_a_label_stays_text(tmp_path):
    agent = lits_gym.load_agent()
    agent.origin["methods"] = ["imitation"]  # which a note says
    policies = {LABEL: agent, "two\nlines": "greedy"}
    results = lits_gym.compare(
        policies, "backhaul", "tiny", reference=LABEL, scenario_name="*x*", **QUICK, out=tmp_path
    )
    assert "<b>a</b> *b* _c_" in str(results)
    for text in (tmp_path / "results.md").read_text("utf-8"), results._repr_markdown_():
        title, *cells, notes = rendered_text(text)
        assert {LABEL, f"÷ {LABEL}", "two\\nlines"} <= {*cells}
        assert "*x*" in title
        assert notes.startswith(LABEL.partition(" i")[0])


def test_a_label_stays_text_in_a_benchmark(tmp_path):
    results = lits_gym.benchmark({LABEL: "greedy", "*\n": "random"}, "cluster", **QUICK, out=tmp_path)
    assert LABEL in rendered_text((tmp_path / "results.md").read_text("utf-8"))
    assert "-{}-k" in results.as_latex()
    assert "\n{*}\\textbackslash{}n &" in results.as_latex()


def test_latex_has_commands_for_what_pdflatex_cannot_read():
    table = latex_table("", [{"policy": "λ ≥ 1, 2 µs, Ж", "café": "1 ± 2"}])
    assert r"{\ensuremath{\lambda}} {\ensuremath{\geq}} 1, 2 {\textmu}s, Ж & 1 $\pm$ 2" in table
    assert r"caf{\'e}" in table


@pytest.mark.parametrize("scale", [1e-9, 1e-3, 1e6])
def test_a_table_shows_an_objective_of_any_size(scale):
    objective = lits_gym.Utility(lambda rates: scale * rates)
    results = lits_gym.compare("greedy", "association", "tiny", set={"objective": objective}, **QUICK)
    printed = [float(line.split("|")[2].split("±")[0]) for line in str(results).splitlines()[4:7]]
    assert printed == pytest.approx([row["objective"] for row in results.rows], rel=0.005)


def test_a_ratio_has_no_interval_if_its_reference_may_be_zero():
    """One instance in eight pays anything. The pairs agree, but the reference is 12.5 ± 29.6."""
    assert ratio_interval([150] + [0] * 7, [100] + [0] * 7) == pytest.approx(
        (1.5, math.nan, math.nan), nan_ok=True
    )


def test_an_interval_over_training_seeds_covers_seeds_and_instances():
    """Student's t is 12.706 with one degree of freedom, and 4.303 with two."""
    values = np.array([[1.0, 2.0, 3.0], [3.0, 4.0, 5.0]])
    half = math.hypot(12.706 * 1, 4.303 / math.sqrt(3))
    assert mean_interval(values) == pytest.approx((3, 3 - half, 3 + half), rel=1e-3)
    assert mean_interval(values[[0, 0]]) == pytest.approx(mean_interval(values[0]))
    assert ratio_interval(values + 20, [22, 23, 24]).high == pytest.approx(1 + 12.706 / 23, rel=1e-3)
    assert ratio_interval([22, 23, 24], values + 20).high == pytest.approx(1 + 12.706 / 23, rel=1e-3)
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(300, 3, 1)) + rng.normal(size=(300, 1, 8)) + rng.normal(size=(300, 3, 8))
    assert np.mean([low < 0 < high for _, low, high in map(mean_interval, draws)]) > 0.95


def test_a_run_with_several_seeds_is_one_row(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, name in (1, "ppo"), (2, "untrained"):
        (folder := tmp_path / f"run/seed-{seed}/agent").mkdir(parents=True)
        shutil.copy(shipped_agents()[name], folder)
    (tmp_path / "run/run.json").write_text('{"seeds": [1, 2]}')

    def rows(policies, **more):
        results = lits_gym.compare(policies, "association", "tiny", set={"users": 12}, **QUICK, **more)
        return {row["policy"]: row for row in results.rows}

    pick, apart = itemgetter("objective", "objective_high", "ratio_high"), rows(["ppo", "untrained"])
    together = rows({"ours": tmp_path / "run", "listed": ["ppo", "untrained"]})
    assert list(together) == ["ours", "listed", "tuasa", "best-response"]
    assert pick(together["ours"]) == pick(together["listed"]) == pick(rows("run")["run"])
    means = [apart[name]["objective"] for name in ("ppo", "untrained")]
    assert together["ours"]["objective"] == pytest.approx(np.mean(means))
    assert rows({"ours": "run"}, reference="ours")["ours"]["ratio"] == 1
    assert len(lits_gym.benchmark("run", "cluster", **QUICK, sweeps=1).rows) == 3
    with pytest.raises(lits_gym.InputError, match="would be labelled 'ours seed-1'"):
        rows({"ours": "run", "ours seed-1": "greedy"})
    for name in "run", "sb3:run":
        with pytest.raises(lits_gym.InputError, match=f"{name}.seed-1, {name}.seed-2"):
            lits_gym.make_policy(name)
