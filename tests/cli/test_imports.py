"""Importing a library that a command does not need can cost more than the command's own work."""

import subprocess
import sys

from helpers.support import SAMPLE

SLOW = {"matplotlib", "pygame", "scipy.optimize", "scipy.signal", "scipy.stats"}
SCRIPT = f"""
import sys
from pilotirl_gcs.cli import pilotirl
for command in (["fly", "--speed", "max", "--duration", "1"], ["replay", sys.argv[1]]):
    try:
        pilotirl(command)
    except SystemExit:
        pass
print("imported:", *{SLOW} & set(sys.modules))
"""


def test_an_exact_pilot_is_flown_and_replayed_without_the_slow_libraries(tmp_path):
    done = subprocess.run([sys.executable, "-c", SCRIPT, SAMPLE], cwd=tmp_path, capture_output=True)
    assert b"converged" in done.stdout
    assert done.stdout.splitlines()[-1] == b"imported:"
