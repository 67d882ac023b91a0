"""Speed and memory, each as a ratio of two things measured in this run. POSIX only.

python tests/benchmark.py [NAME...]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import tempfile

from measure import collected

if __name__ == "__main__":
    benchmarks = collected("BENCHMARKS")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in sys.argv[1:] or benchmarks:
            benchmarks[name]()
