import json

import gymnasium as gym
import numpy as np
import pytest
import torch

import lits_gym
from lits_gym import (
    InputError,
    ScoringPolicy,
    Turn,
    generate,
    load_agent,
    load_scenario,
    play,
    score,
    solve,
    split_observation,
)
from lits_gym.envs.observe.features import PROGRESS
from lits_gym.envs.observe.layout import SHARED
from lits_gym.policies.agent import Agent, Scorer
from lits_gym.policies.agent_file import save_agent, shipped_agents
from lits_gym.policies.layouts import role_columns
from lits_gym.policies.policy import episode

SMALL = {"users": 30, "tscs": 3, "lscs": 3, "radius_m": 350}
ORIGIN = {"environment": {"shortlist": 12, "overload": "priced"}}


def random_agent(temperature=0.0, layers=1, origin=ORIGIN):
    rng, scorers = np.random.default_rng(0), {}
    for turn in Turn:
        width = len(role_columns()[turn])
        linear, hidden, bias, output, deeper = (
            rng.normal(size=shape) for shape in ((2, width), (5, width), 5, 5, (layers - 1, 5, 6))
        )
        scorers[turn] = Scorer(linear, hidden, bias, output, [temperature], deeper)
    return Agent(scorers, dict(origin))


def observations(env):
    env.action_space.seed(0)
    observation, info = env.reset(seed=0)
    for _ in range(190):
        yield observation
        observation, _, _, _, info = env.step(env.action_space.sample(info["action_mask"]))


def plain_scores(agent, observation):
    context, rows = split_observation(observation)
    scorer, progress = agent.scorers[Turn(context[:PROGRESS].argmax())], context[PROGRESS]
    rows = rows[:, : scorer.linear.shape[1]]
    weights = (1 - progress) * scorer.linear[0] + progress * scorer.linear[1]
    hidden = np.maximum(rows @ scorer.hidden.T + scorer.bias, 0)
    for layer in scorer.deeper:
        hidden = np.maximum(hidden @ layer[:, :-1].T + layer[:, -1], 0)
    return np.where(rows[:, 0] > 0, rows @ weights + hidden @ scorer.output, -np.inf)


@pytest.mark.parametrize(
    ("layers", "grown"), [(1, {}), (3, {}), (2, {"hidden_units": 9, "hidden_layers": 4})]
)
def test_the_compiled_agent_and_the_torch_network_follow_the_formula(layers, grown):
    agent, env = random_agent(layers=layers), gym.make("lits_gym/LITS-v3", **SMALL)
    sizes = {"hidden_units": 5, "hidden_layers": layers} | grown
    network, batch = (
        ScoringPolicy(env.observation_space, env.action_space, lambda _: 0, **sizes),
        list(observations(env)),
    )
    network.adopt(agent.scorers_for(Turn, SHARED))
    exported = Agent({turn: network.export(turn) for turn in Turn}, ORIGIN)
    log_probabilities = network.log_probabilities(torch.tensor(np.array(batch))).detach().numpy()
    for observation, row in zip(batch, log_probabilities, strict=True):
        scores = plain_scores(agent, observation)
        for action in (
            agent.act(observation),
            exported.act(observation),
            network.predict(observation, deterministic=True)[0],
        ):
            assert scores[action] == pytest.approx(scores.max(), abs=1e-3)  # and no mask was given
        is_open = np.isfinite(scores)
        np.testing.assert_allclose(row[is_open], scores[is_open] - np.logaddexp.reduce(scores), atol=1e-3)


@pytest.mark.parametrize("is_shipped", [False, True])
def test_on_a_full_list_an_agent_chooses_among_the_shortlist_that_it_learned_on(is_shipped):
    agent = load_agent() if is_shipped else random_agent()
    short, full = (
        gym.make("lits_gym/Association-v2", shortlist=each, **SMALL).unwrapped for each in (12, None)
    )
    if not is_shipped:  # it ranks moves of two users with the others, which only random weights feel
        short.pair_tries = full.pair_tries = 0
    (listed, _), (whole, _), same = short.reset(seed=0), full.reset(seed=0), []
    while short.is_running:
        move = short.candidates.moves[action := agent.act(listed)]
        same.append(agent.act(whole) == move)
        listed, whole = short.step(action)[0], full.step(move)[0]
    assert np.mean(same) > 0.9  # gains beyond the observation's bounds tie


@pytest.mark.parametrize(
    "wrap",
    [
        gym.wrappers.NormalizeObservation,
        lambda env: gym.wrappers.RescaleObservation(env, np.float32(0), np.float32(1)),
    ],
)
def test_an_agent_refuses_rescaled_observations(wrap):
    with pytest.raises(InputError, match="normalised or rescaled"):
        play(wrap(gym.make("lits_gym/LITS-v3", scenario="tiny")), load_agent(), 0)


def test_an_agent_plays_under_noise_on_the_whole_observation():
    rng, env = np.random.default_rng(0), gym.make("lits_gym/LITS-v3", **SMALL)
    noisy = gym.wrappers.TransformObservation(env, lambda x: x + rng.normal(0, 0.3, x.shape), None)
    assert 0 < play(noisy, load_agent(), 0)["objective"] < play(env, load_agent(), 0)["objective"]


def test_an_agent_keeps_to_the_mask_that_it_is_given():
    agent = random_agent()
    for observation in observations(gym.make("lits_gym/LITS-v3", **SMALL)):
        scores = plain_scores(agent, observation)
        scores[scores.argmax()] = -np.inf
        if (mask := np.isfinite(scores)).any():
            assert scores[agent.act(observation, mask)] == pytest.approx(scores.max(), abs=1e-3)


def test_an_agent_that_learned_under_the_mask_keeps_to_it_where_overload_is_open():
    env = gym.make("lits_gym/LITS-v3", scenario="paper-3kb", overload="priced", **SMALL)
    learned = [{"environment": {"shortlist": 12, "overload": each}} for each in ("masked", "priced")]
    masked, priced = (
        max(step.info["overload_mbps"] for step in episode(env, random_agent(origin=each), 0))
        for each in learned
    )
    assert masked < 1e-6 < priced


def test_a_shortlist_written_with_a_point_is_a_count(tmp_path):
    save_agent(random_agent(origin={"environment": {"shortlist": 12.0}}), tmp_path)
    assert repr(load_agent(tmp_path).shortlist) == "12"


def test_a_file_places_its_weights_by_the_features_names(tmp_path):
    save_agent(agent := random_agent(), tmp_path)
    stored = json.loads((tmp_path / "agent.json").read_text())
    user = stored["scorers"]["user"]
    user["features"].reverse()
    for row in user["linear"] + user["hidden"]:
        row.reverse()
    (tmp_path / "agent.json").write_text(json.dumps(stored))
    assert all(map(np.array_equal, load_agent(tmp_path).scorers[Turn.USER][:5], agent.scorers[Turn.USER]))


def test_sampling_follows_the_softmax_at_the_cooled_temperature():
    agent, env = (
        random_agent(temperature=8.0, origin={"environment": {"overload": "priced"}}),
        gym.make("lits_gym/Association-v2", sweeps=20, **SMALL).unwrapped,
    )
    observation, _ = env.reset(seed=0)
    agent.reset(env)
    observation[PROGRESS] = 0.4
    scores = plain_scores(agent, observation) / (8.0 * (20 / 40) * (1 - 0.4 / 0.8))
    shares = np.bincount([agent.act(observation) for _ in range(8000)], minlength=len(scores)) / 8000
    np.testing.assert_allclose(shares, np.exp(scores - np.logaddexp.reduce(scores)), atol=0.02)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_agent_file_keeps_every_bit_and_needs_nothing_beside_it(tmp_path, encoding):
    agent = random_agent(0.5, layers=2)
    save_agent(agent, tmp_path)
    file = tmp_path / "agent.json"
    assert list(tmp_path.iterdir()) == [file]  # no normalisation statistics to lose
    file.write_bytes(file.read_text().replace("\n", "\r\n").encode(encoding))
    for turn, scorer in load_agent(tmp_path).scorers.items():
        assert all(map(np.array_equal, scorer, agent.scorers[turn]))


def change(field, value):
    return lambda stored: stored["scorers"]["user"].update({field: value})


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda stored: stored.update(format=5), "'format' is 5, newer"),
        (lambda stored: stored.pop("scorers"), "'scorers' is missing"),
        (lambda stored: stored["scorers"].update(usre={}), "did you mean 'user'"),
        (change("bias", [float("nan")] * 5), "scorers.user.bias' holds NaN"),
        (change("output", [1.0]), r"scorers.user.output' has shape \(1,\), not \(5,\)"),
        (change("linear", "text"), "scorers.user.linear' must be an array"),
        (change("features", ["GAINS"]), "did you mean 'GAIN'"),
        (change("deeper", [[[1.0]]]), r"scorers.user.deeper' has shape"),
        (lambda stored: stored["origin"].update(environment=7), "'origin.environment' must be an object"),
        (change("temperature", -1), "scorers.user.temperature' is negative"),
    ],
)
def test_a_bad_agent_file_is_named_with_its_field(tmp_path, damage, message):
    save_agent(random_agent(), tmp_path)
    stored = json.loads((tmp_path / "agent.json").read_text())
    damage(stored)
    (tmp_path / "agent.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match=f"agent.json: .*{message}"):
        load_agent(tmp_path)


def test_a_truncated_agent_file_is_refused(tmp_path):
    save_agent(random_agent(), tmp_path)
    (tmp_path / "agent.json").write_text((tmp_path / "agent.json").read_text()[:500])
    with pytest.raises(InputError, match=r"agent.json: line \d+ is not valid JSON"):
        load_agent(tmp_path)


def test_an_agent_says_when_it_has_not_learned_a_turn():
    swaps_only = Agent({Turn.BACKHAUL_ANTENNA: random_agent().scorers[Turn.BACKHAUL_ANTENNA]})
    with pytest.raises(InputError, match="only these turns: backhaul_antenna"):
        play(gym.make("lits_gym/LITS-v3", scenario="tiny"), swaps_only, 0)


def test_shipped_agents_are_small_and_say_how_they_were_made():
    assert "ppo" in shipped_agents()
    for name, file in shipped_agents().items():
        origin = load_agent(name.upper()).origin
        assert file.stat().st_size < 1e6
        assert {"command", "seed", "made", "training_seconds"} <= set(origin)
    assert load_agent("ppo").origin["methods"] == ["PPO"]
    assert not any(
        each.linear.any() or each.output.any() for each in load_agent("untrained").scorers.values()
    )


@pytest.mark.parametrize("scenario", ["paper", "storm"])
def test_the_shipped_agent_beats_best_response(scenario):
    instances = [generate(scenario, seed) for seed in range(5)]
    total = {
        name: sum(score(each, solve(each, name)).objective for each in instances)
        for name in ("ppo", "best-response")
    }
    assert total["ppo"] > 1.01 * total["best-response"]


def test_the_shipped_agent_does_not_collapse_where_delay_limits_the_backhaul():
    instance = generate(load_scenario(access_bandwidth_mhz=100), 0)
    agent, rule = (score(instance, solve(instance, each)).objective for each in ("ppo", "best-response"))
    assert agent > 0.99 * rule


def test_one_agent_plays_other_sizes_and_more_samples_never_do_worse():
    instance = generate(load_scenario(access_subchannels=4, satellites=3, max_links=3, **SMALL), 0)
    one, four = (score(instance, solve(instance, "ppo", samples=samples)) for samples in (1, 4))
    assert not four.violations
    assert four.objective >= one.objective > 0


def test_the_untrained_agent_samples_in_a_pass_too_and_so_serves_users():
    env = gym.make("lits_gym/Pass-v2", scenario="tiny", duration_s=15)
    assert play(env, load_agent("untrained"), 0)["mean_users"] > 0


def test_a_table_names_the_method_of_the_part_that_plays():
    def table(task, **settings):
        return str(lits_gym.compare("ppo", task, "tiny", set=settings, episodes=1, workers=1))

    assert "ppo was trained by imitation of local-search and PPO" in table("traffic", duration_s=10)
    assert "was trained by" not in table("joint")


def test_an_agent_plays_the_length_that_it_asks_for_unless_the_caller_sets_one(tmp_path):
    agent, instance = lits_gym.load_agent(), lits_gym.generate(lits_gym.load_scenario("storm", users=40), 0)
    agent.origin["lengths"] = {"rounds": 2, "sweeps": 2, "user_sweeps": 3}
    lits_gym.save_agent(agent, tmp_path)
    asked, shipped = lits_gym.load_agent(tmp_path), lits_gym.load_agent()
    assert lits_gym.solve(instance, asked) == lits_gym.solve(instance, shipped, rounds=2, sweeps=2)
    shipped.origin["lengths"] = {}
    assert lits_gym.solve(instance, asked, rounds=5) == lits_gym.solve(instance, shipped, rounds=5)
    assert lits_gym.solve(instance, asked, "association") == lits_gym.solve(instance, shipped, "association")
    for lengths in {"objective": "mine.py:function"}, {"rounds": 0}, [2]:
        agent.origin["lengths"] = lengths
        lits_gym.save_agent(agent, tmp_path)
        with pytest.raises(lits_gym.InputError, match=r"origin\.lengths"):
            lits_gym.load_agent(tmp_path)
