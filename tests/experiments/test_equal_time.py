"""`anneal:MOVES`, and the row of it that default tables have."""

import pytest

import lits_gym
from lits_gym import InputError, generate, load_scenario, make_policy, solve
from lits_gym.experiments.comparison import comparisons_for
from lits_gym.experiments.results import plan_comparison
from lits_gym.experiments.sweep import plan_sweep


def annealing_rows(comparison):
    return {label: each for label, each in comparison.entrants().items() if "anneal" in each}


@pytest.mark.parametrize("name", ["anneal:3000", "ANNEAL:3e3", "anneal:3_000"])
def test_a_name_gives_the_budget_whatever_moves_says(name):
    instance = generate(load_scenario("storm", users=30), 0)
    named = solve(instance, name, moves=10)
    assert named == solve(instance, "anneal", moves=3000) != solve(instance, "anneal", moves=10)


@pytest.mark.parametrize("moves", ["0", "-5", "1.5", "2,000", "200k", "1e99"])
def test_a_wrong_budget_is_refused(moves):
    with pytest.raises(InputError, match="the moves are a whole number"):
        make_policy(f"anneal:{moves}")


def test_two_budgets_are_two_rows_that_are_kept(tmp_path):
    for _ in "played", "reused":
        rows = lits_gym.compare(
            ["anneal:1e2", "anneal:5000"], "joint", "tiny", episodes=2, workers=1, out=tmp_path
        ).rows
    assert [row["policy"] for row in rows[:2]] == ["anneal:100", "anneal:5000"]
    assert len(list((tmp_path / "jobs").glob("*.json"))) == 2 * len(rows)


def test_default_tables_with_users_have_a_row_whose_budget_follows_the_episode():
    def moves(task="joint", **options):
        (name,) = annealing_rows(plan_comparison((), task, "paper", **options))
        return int(name.partition(":")[2])

    # The shipped agent's 300 users play 21 sweeps and its 50 antennas 8, or else 10 and 11.
    assert 0.5 < moves(set={"rounds": 9}) / moves() < 0.6
    assert 3 <= moves(samples=3) / moves() < 3.4
    assert moves(set={"user_data_bytes": 3000}) < 0.7 * moves(), "a move costs more where the backhaul binds"
    assert moves("association") < moves()
    joint, backhaul = comparisons_for(plan_comparison((), None, "tiny"))
    assert annealing_rows(joint) and not annealing_rows(backhaul)
    for policies, task in ("greedy", "joint"), ((), "pass-joint"):
        assert not annealing_rows(plan_comparison(policies, task, None))


def test_in_a_sweep_that_row_has_one_label():
    few, many = map(annealing_rows, plan_sweep({"users": [20, 80]}, (), "joint", "paper").comparisons)
    assert few.keys() == many.keys() == {"anneal, equal time"}
    assert few != many
