"""The environments play as they did in release d2529d0. A change of behaviour takes a new id."""

import json

import pytest
from release.episodes import CASES, PASS_RULES, RECORD, differences, play, play_pass

RECORDED = json.loads(RECORD.read_text(encoding="utf-8"))


@pytest.mark.parametrize("case", CASES)
def test_an_episode_is_the_same(case):
    old = RECORDED[case]
    assert differences(play(case, old["seed"]), old["summary"]) == []


@pytest.mark.parametrize("rule", PASS_RULES)
def test_without_users_a_rule_gets_on_pass_v2_what_it_got_on_pass_v1(rule):
    old = RECORDED[f"pass; {rule}"]
    assert differences(play_pass("lits_gym/Pass-v2", rule, old["seed"]), old["summary"]) == []


@pytest.mark.parametrize("change", [{"user_value_mbps": 1.01}, {"max_power_w": 1.98}, {"rounds": 3}])
def test_a_small_change_is_noticed(change):
    old = RECORDED[case := "LITS-v2; storm; chance"]
    assert differences(play(case, old["seed"], **change), old["summary"])
