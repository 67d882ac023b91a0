"""Speed and memory, each as a ratio of two things measured in this run. POSIX only.

python tests/benchmark.py [NAME...]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import compileall
import sys
import tempfile

from helpers.support import ROOT
from measure import collected

if __name__ == "__main__":
    # As an installer does, and has done for the libraries that we are compared with.
    compileall.compile_dir(ROOT / "pilotirl_gcs", quiet=1)
    benchmarks = collected("BENCHMARKS")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in sys.argv[1:] or benchmarks:
            benchmarks[name]()
