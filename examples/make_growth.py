"""Write growth.csv: made-up seedlings of two unlabelled varieties, with collinear covariates.

Run from anywhere:  python examples/make_growth.py
"""

from pathlib import Path

import numpy as np
import pandas as pd

N_PLANTS = 200
WEIGHTS = [0.65, 0.35]
# Intercept, light, warmth, water and the effect of loam over clay, for each variety.
COEFFICIENTS = np.array([[4.0, 0.9, 0.5, 0.04, 2.0], [22.0, -0.3, -0.2, 0.01, 0.5]])
STANDARD_DEVIATIONS = np.array([1.5, 1.0])


def make_growth() -> pd.DataFrame:
    random = np.random.default_rng(1)
    # A sunny spot is also warm and gets watered more, which makes the covariates collinear.
    sun = random.normal(size=(N_PLANTS, 1))
    correlated = 0.97 * sun + np.sqrt(1 - 0.97**2) * random.normal(size=(N_PLANTS, 3))
    light, warmth, water = ([10, 20, 150] + [2, 3, 30] * correlated).round(1).T
    soil = random.choice(["clay", "loam"], N_PLANTS)

    variety = random.choice(len(WEIGHTS), N_PLANTS, p=WEIGHTS)
    design = np.column_stack([np.ones(N_PLANTS), light, warmth, water, soil == "loam"])
    mean = (design * COEFFICIENTS[variety]).sum(axis=1)
    height = random.normal(mean, STANDARD_DEVIATIONS[variety]).round(1)
    return pd.DataFrame(
        {"height": height, "light": light, "warmth": warmth, "water": water, "soil": soil}
    )


if __name__ == "__main__":
    make_growth().to_csv(Path(__file__).with_name("growth.csv"), index=False, lineterminator="\n")
