"""Write costs.csv: made-up costs of care in one population, which are log-normal given age.

Run from anywhere:  python examples/make_costs.py
"""

from pathlib import Path

import numpy as np
import pandas as pd

N_PATIENTS = 250


def make_costs() -> pd.DataFrame:
    random = np.random.default_rng(1)
    age = random.integers(20, 90, N_PATIENTS)
    cost = random.lognormal(5 + 0.02 * age, 0.7).round(2)
    return pd.DataFrame({"cost": cost, "age": age})


if __name__ == "__main__":
    make_costs().to_csv(Path(__file__).with_name("costs.csv"), index=False, lineterminator="\n")
