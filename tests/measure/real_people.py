"""Each person's first five trials against their last five."""

import numpy as np
from helpers import people

from pilotirl_gcs.learning.estimation import learn_trials


def agreement(pairs):
    """The intraclass correlation ICC(A,1) of McGraw and Wong: a row a person, a column a half."""
    n, k = pairs.shape
    between_people = k * pairs.mean(axis=1).var(ddof=1)
    between_halves = n * pairs.mean(axis=0).var(ddof=1)
    left = pairs - pairs.mean(axis=1, keepdims=True) - pairs.mean(axis=0) + pairs.mean()
    error = np.sum(left**2) / ((n - 1) * (k - 1))
    total = between_people + (k - 1) * error + k * (between_halves - error) / n
    return (between_people - error) / total


def halves(person, plant):
    recorded, system = people.trials(person, plant), people.PLANTS[plant]
    first, last = recorded[:5], recorded[5:]
    results = [learn_trials(system, half) for half in (first, last)]
    if not all(result.cost for result in results):
        print(f"  {person} {plant}: no cost: {[result.reason for result in results]}")
        return None
    shares = []
    for result, training, held_out in zip(results, (first, last), (last, first), strict=True):
        paper = people.explained_by_cost(system, result.axes[0].ratio, 0, result.delay_s, held_out)
        reported = people.explained_by_result(result, held_out)
        shares.append([paper, reported, people.explained_by_any_linear(training, held_out)])
    intervals = np.array([result.axes[0].interval for result in results])
    paper, reported, ceiling = np.mean(shares, axis=0)
    found = {
        "q/r": [result.axes[0].ratio for result in results],
        "delay": [result.delay_s for result in results],
        "overlap": intervals[:, 0].max() <= intervals[:, 1].min(),
        "extended": sum(result.has_extended for result in results),
        "explained": [paper, reported, ceiling, reported / ceiling],
    }
    print(
        f"  {person} {plant}:",
        *(f"{key} {np.round(np.float64(value), 2)}" for key, value in found.items()),
    )
    return found


def real_people():
    groups = {"developed on": people.DEVELOPED_ON, "held out": people.HELD_OUT}
    groups["all"] = people.DEVELOPED_ON + people.HELD_OUT
    for plant in people.PLANTS:
        found = {name: halves(name, plant) for name in groups["all"] if people.trials(name, plant)}
        for group, names in groups.items():
            rows = [found[name] for name in names if found.get(name)]
            if len(rows) < 2:
                continue
            print(
                f"{plant}, {group}: {len(rows)} of {len(names)} get a cost from both halves.",
                f"ICC of log q/r {agreement(np.log([row['q/r'] for row in rows])):.3f},",
                f"of the delay {agreement(np.array([row['delay'] for row in rows])):.3f}.",
                f"{sum(row['overlap'] for row in rows)} intervals overlap.",
                "Median explained by the paper's cost, the reported one, any linear response,",
                "and the second over the third:",
                np.median([row["explained"] for row in rows], axis=0).round(3),
            )


if __name__ == "__main__":
    real_people()
