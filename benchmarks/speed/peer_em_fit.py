"""Time em-fit, as peer.R does R's packages. Runs in em-fit's own environment."""

import sys
from time import process_time

import numpy as np
from em import EM

rows, start = (np.loadtxt(path, delimiter=",", skiprows=1) for path in sys.argv[1:3])
samples = np.split(rows[:, 2:], int(rows[-1, 0]) + 1)


class FromStart(EM):
    """em-fit takes no starting lines, so its random ones are replaced. Its weights start equal."""

    def _init_lines(self, *_: object) -> np.ndarray:
        return np.column_stack([start[:, 2:], start[:, 1]])


def fit(sample: np.ndarray) -> float:
    model = FromStart("linear-regression", reg=1e-12, tol=float(sys.argv[3]) / len(sample))
    return model.train(sample[:, 1:], len(start), n_iters=200, y=sample[:, 0]).loglike_history_[-1]


fit(samples[0])
began = process_time()
reached = [fit(sample) for sample in samples]
print(process_time() - began, *reached)
