"""Whether `compare` finds a planted change, how often it finds a false one, and its speed."""

import json
import os
import subprocess
import time
from itertools import product
from pathlib import Path

import numpy as np
from helpers.linear_pilots import trial
from helpers.support import PILOTIRL, ROOT, run

from pilotirl_gcs import QuadcopterModel
from pilotirl_gcs.analysis.conditions import Entry, compare_conditions
from pilotirl_gcs.learning.estimation import learn_trials
from pilotirl_gcs.model.plant import Plant

from . import QUIET, report

PILOTS, USUAL_RESULTS, TRIALS = 10, 3, 5
STUDIES, PARTICIPANTS = 200, 6
MORE_Q, LATER_S = 1.15, 0.06


def pooled_result(rng, q, delay_s):
    """Five trials on the linear model, which is far quicker than the simulator."""
    plant, seeds = Plant.of_aircraft(QuadcopterModel()), rng.integers(2**31, size=TRIALS)
    trials = [trial(plant, q, seed=seed, delay_s=delay_s, noise=0.05) for seed in seeds]
    return learn_trials(plant, trials, "response", axes=(0, 1))


def found_in(first, second):
    """The quantities that a study marks, from each condition's results by participant."""
    entries = [
        Entry(str(name), condition, result)
        for condition, results in (("first", first), ("second", second))
        for name, result in results.items()
    ]
    tests = compare_conditions(entries).contrasts
    return {(test.quantity.kind, test.quantity.axis) for test in tests if test.exceeds_uncertainty}


def conditions():
    """Each study draws its results from one stock, since learning each anew would take hours."""
    rng, usual, changed = np.random.default_rng(0), [], []
    for _ in range(PILOTS):
        q, delay_s = np.exp(rng.normal(0, 0.3, 4)), 0.02 * int(rng.integers(9, 15))
        usual.append([pooled_result(rng, q, delay_s) for _ in range(USUAL_RESULTS)])
        changed.append(pooled_result(rng, MORE_Q * q, delay_s + LATER_S))
    alarms = dict.fromkeys(("paired", "unpaired"), 0)
    hits = 0
    for _ in range(STUDIES):
        order = rng.permutation(PILOTS)
        drawn = {pilot: rng.permutation(USUAL_RESULTS) for pilot in order}
        first, again = ({p: usual[p][drawn[p][n]] for p in order[:PARTICIPANTS]} for n in (0, 1))
        alarms["paired"] += bool(found_in(first, again))
        groups = ({p: usual[p][drawn[p][0]] for p in half} for half in np.split(order, 2))
        alarms["unpaired"] += bool(found_in(*groups))
        planted = {pilot: changed[pilot] for pilot in first}
        wanted = {("cost_ratio", "x"), ("cost_ratio", "y"), ("delay_s", None)}
        hits += wanted <= found_in(first, planted)
    for design, count in alarms.items():
        report(f"no change, {design}: any contrast / studies", count, STUDIES, "", "at most 0.08")
    report("planted: all three found / studies", hits, STUDIES, "", "")


def compare_speed():
    """CPU time: of the whole command, and of its work alone, without starting Python."""
    stored = json.loads((ROOT / "tests/formats/1/result-conditions.json").read_text())
    result, rng = stored["conditions"][0], np.random.default_rng(0)

    def seconds(count, conditions):
        paths = []
        for number, condition in product(range(count // len(conditions)), conditions):
            ratios = {
                axis: ratio and rng.lognormal() for axis, ratio in result["cost_ratios"].items()
            }
            keys = {
                "cost_ratios": ratios,
                "cost_ratio_intervals": {a: r and [r / 1.1, r * 1.1] for a, r in ratios.items()},
                "source": {"name": f"S{number}", "condition": condition},
            }
            paths.append(Path(f"{number}-{condition}.json"))
            paths[-1].write_text(json.dumps(result | keys))
        arguments = ["compare", *paths, "--json", "--trials-csv", "trials.csv"]
        before = os.times()
        subprocess.run([*PILOTIRL, *arguments], check=True, **QUIET)
        after, began = os.times(), time.process_time()
        assert run(*arguments).exit_code == 0
        whole_s = after.children_user + after.children_system
        return whole_s - before.children_user - before.children_system, time.process_time() - began

    for name, listed in (("with conditions", ["a", "b"]), ("one by one", [None])):
        few, many = (np.min([seconds(n, listed) for _ in range(2)], axis=0) for n in (10, 100))
        report(f"compare {name}: 100 results / 10", many[0], few[0], "s", "at most 12")
        report("  its work alone", many[1], few[1], "s", "")


BENCHMARKS = {"conditions": conditions, "compare": compare_speed}
