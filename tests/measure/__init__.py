"""The campaigns and benchmarks behind the manual's figures, one module a topic."""

import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import numpy as np
from helpers.support import fly, replayed

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def collected(table):
    """Every topic's CAMPAIGNS, or every topic's BENCHMARKS, in one dictionary."""
    found = {}
    for path in sorted(Path(__file__).parent.glob("[a-z]*.py")):
        found |= getattr(import_module(f"{__name__}.{path.stem}"), table, {})
    return found


def flight(seed, **keys):
    with tempfile.TemporaryDirectory() as folder:
        flown = fly(folder, seed=seed, **keys)
        return flown, replayed(flown.report.log)


def report(name, ours, theirs, unit, goal):
    print(
        f"{name:46}{ours:9.3g} /{theirs:9.3g} {unit:3}= {ours / theirs:6.3g}   {goal}", flush=True
    )


def measure(command, repeats=3, *, wall=False):
    """The least CPU or `wall` seconds that a whole process took, and its peak memory in MB."""
    # A child inherits its parent's peak, so a small process stands between it and this one.
    probe = (
        "import resource, subprocess, sys, time; began = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "used = resource.getrusage(resource.RUSAGE_CHILDREN);"
        "print(time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss)"
    )
    arguments = [sys.executable, "-c", probe, *map(str, command)]
    runs = [subprocess.check_output(arguments).split() for _ in range(repeats)]
    wall_s, cpu_s, peak = np.array(runs, dtype=float).min(axis=0)
    return wall_s if wall else cpu_s, peak / (1e6 if sys.platform == "darwin" else 1e3)


def in_turns(commands, rounds):
    """Each command's median CPU seconds. Taking turns, they meet the same load."""
    return np.median([[measure(each, 1)[0] for each in commands] for _ in range(rounds)], axis=0)
