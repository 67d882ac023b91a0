"""Many seeded flights on the simulator, for the manual's figures.

python tests/campaigns.py [NAME...]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from measure import collected


def summarise(name, values):
    if name == "ending":
        return dict(Counter(values))
    if name == "problems":
        return [problem for problems in values for problem in problems]
    if any(np.ndim(value) and np.asarray(value).dtype == bool for value in values):
        return f"{np.mean(np.concatenate(values)):.1%} of {sum(map(len, values))}"
    table = np.array(values, dtype=float)
    if np.isnan(table).all(axis=0).any():
        table = table.ravel()  # An axis that never gave a number has no median of its own.
    return f"median {np.nanmedian(table, axis=0)}, worst {np.nanmax(table):.3g}"


if __name__ == "__main__":
    np.set_printoptions(precision=3)
    campaigns = collected("CAMPAIGNS")
    for campaign in sys.argv[1:] or campaigns:
        job, count = campaigns[campaign]
        with ProcessPoolExecutor() as pool:
            flights = list(pool.map(job, range(count)))
        print(f"{campaign}: {count} flights")
        for key in flights[0]:
            print(f"  {key}: {summarise(key, [flown[key] for flown in flights])}", flush=True)
