"""Combinations of the options of `mixliu fit`, a table to suit each, and all that follows its fit.

Methods, algorithms, families, rules and criteria come from the product's own tables, so a new one
joins by itself. A new flag fails `test_every_flag_is_drawn_or_set_aside` until it is listed here.
"""

import io
import json
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from hypothesis import reject
from hypothesis import strategies as st

from mixliu_cli.engine import CRITERIA, FAMILIES, GAUSSIAN, METHODS, Components
from mixliu_cli.engine.canonical import K_RULES
from mixliu_cli.engine.methods import options_of
from mixliu_cli.studies.draw import draw
from mixliu_cli.studies.study import load_studies
from tests.conftest import mixliu

ROWS, GROUP_SIZE = 160, 4
METHOD_OPTIONS = {"k": [0.5, *K_RULES], "d": [0.3], "pilot": ["ml"], "penalty": [0.02]}
# Each other flag's values, and whether it suits a family and a method. A flag that does not is
# drawn too, but seldom, since most of those combinations are refused.
FLAGS = {
    "criterion": ([name for name in CRITERIA if name != "lrt"], lambda family, method: True),
    "df": ([4], lambda family, method: "df" in family.blocks),
    "trials": (["size"], lambda family, method: family.bounded),
    "exposure": (["size"], lambda family, method: family.size == "exposure"),
    "groups": (["id"], lambda family, method: True),
    "random-intercept": ([True], lambda family, method: family.name == "gaussian"),
    "weights-on": (["age"], lambda family, method: True),
    "equal-variances": ([True], lambda family, method: not family.discrete),
    "no-intercept": ([True], lambda family, method: True),
    "trim": ([0.1], lambda family, method: True),
    "raw-scale": ([True], lambda family, method: not method.always_standardises),
    "robust": ([True], lambda family, method: not method.why_no_intervals),
    "cv": ([2], lambda family, method: True),
    "bootstrap": ([20], lambda family, method: True),
}
ALWAYS_DRAWN = {
    "response",
    "covariates",
    "components",
    "family",
    "method",
    "algorithm",
    "no-checks",
}


@dataclass(frozen=True)
class Combination:
    """The flags of one call of `mixliu fit`, and the seed of its table."""

    flags: dict
    seed: int = 0

    def __getitem__(self, flag):
        return self.flags.get(flag)

    def changed(self, **flags):
        """A change to None removes the flag."""
        flags = self.flags | {name.replace("_", "-"): value for name, value in flags.items()}
        return replace(self, flags={k: value for k, value in flags.items() if value is not None})

    @property
    def family(self):
        return FAMILIES[self["family"]]

    @property
    def method(self):
        return METHODS[self["method"]]

    @property
    def is_logged(self):
        return self["response"] == "log(y)"

    def table(self, with_typos=False):
        """Rows with collinear covariates, from one line or from two that lie well apart.

        The likelihood then mostly has one clear maximum, which every search finds.
        """
        random = np.random.default_rng(self.seed)
        groups = np.arange(ROWS) // GROUP_SIZE
        a, b = random.uniform(2, 3, ROWS) + random.uniform(0, 0.5, (2, ROWS))
        level = random.permutation(np.arange(ROWS) % 3)
        age = random.uniform(20, 60, ROWS)[groups]
        second = (age + random.normal(0, 15, ROWS)[groups] > 48) & (self["components"] != "1")
        line = (0.4 * a + 0.2 * b + 0.1 * level) * np.where(second, -0.6, 1)
        line += 0.1 * random.normal(size=ROWS)[groups] * bool(self["random-intercept"])
        line += 4 * with_typos * (np.arange(ROWS) % 40 == 0)
        size = random.integers(30, 60, ROWS)
        at = Components(line, size, np.full(ROWS, 0.01), df=8.0, dispersions=0.03)
        y = self.family.quantile(random.uniform(0.005, 0.995, ROWS), at)
        columns = {"y": np.exp(y) if self.is_logged else y, "a": a, "b": b, "age": age}
        columns |= {"kind": np.array(["k1", "k2", "k3"])[level], "size": size, "id": groups}
        return pd.DataFrame(columns)


def usual(**flags):
    """Return the default fit of two components, with these flags changed."""
    defaults = {"response": "y", "covariates": "a,b", "components": "2"}
    defaults |= {"family": "gaussian", "method": "eb", "algorithm": "em"}
    return Combination(defaults).changed(**flags)


def combinations():
    """Even odds reach far more combinations in a few examples than hypothesis's own would."""
    return st.integers(0, 2**32).map(lambda seed: _combination(Random(seed)))


def _combination(random):
    # Most users keep the defaults, and these have paths of their own, such as the Gibbs sampler.
    method = random.choice([*METHODS.values(), METHODS["eb"], METHODS["eb"], METHODS["ml"]])
    family = random.choice([*FAMILIES.values(), GAUSSIAN, GAUSSIAN])
    flags = {
        "response": random.choice(["y"] if family.discrete else ["y", "y", "log(y)"]),
        "covariates": random.choice(["a,b", "a,b,kind", "a,b,a:b", "a,a^2"]),
        "components": random.choice(["1", "2", "2", "1-2"]),
        "family": family.name,
        "method": method.name,
        "algorithm": random.choice(method.algorithms),
    }
    for name in options_of(method):
        flags[name] = random.choice([None, random.choice(METHOD_OPTIONS[name])])
    for name, (values, suits) in FLAGS.items():
        is_needed = name in ("trials", "exposure") and suits(family, method)
        if is_needed or random.random() < (0.25 if suits(family, method) else 0.01):
            flags[name] = random.choice(values)
    # The checks for one population take as long as all the rest, so most draws leave them out.
    flags["no-checks"] = random.choice([True, True, True, None])
    if flags["components"] == "1":
        flags.pop("weights-on", None)  # always refused
    flags |= {"groups": "id"} if "random-intercept" in flags else {}
    return Combination(flags, random.randrange(100)).changed()


def outcome(combination, table, new_rows):
    """Fit the table, predict `new_rows`, and draw a sample of the study that the fit suggests.

    Return the fit's JSON with those two added, or None if the fit is refused in words.
    """
    pairs = combination.flags.items()
    flags = [*chain(*([f"--{k}"] if value is True else [f"--{k}", value] for k, value in pairs))]
    with TemporaryDirectory() as folder:
        data, new, model, config = (Path(folder, n) for n in ("d.csv", "n.csv", "m.json", "s.yaml"))
        table.to_csv(data, index=False)
        new_rows.to_csv(new, index=False)
        done = _run_or_refuse("fit", data, *flags, "--starts", 30, "--json", "--save", model)
        if done is None:
            return None
        found = json.loads(done.stdout)
        # A rival with a random intercept that fits badly has many maxima, so its BIC may differ.
        found["is_one_population"] = (found["one_population"] or {}).get("better")
        printed = mixliu("predict", model, new).stdout
        found["predictions"] = pd.read_csv(io.StringIO(printed)).to_dict("list")
        if _run_or_refuse("init", "--from", model, "--out", config):
            (study,) = load_studies([config])
            drawn = draw(study, study.config.scenarios[0], [0])
            found["study"] = {"design": drawn.samples.design, "truth": drawn.truth.coefficients}
    return found


def both_outcomes(first, second):
    """Return the outcomes of two sets of arguments. If one is refused, so must the other be."""
    left, right = outcome(*first), outcome(*second)
    assert (left is None) == (right is None)
    return reject() if left is None else (left, right)


def _run_or_refuse(*arguments):
    done = mixliu(*arguments, expect=(0, 2))
    if done.returncode == 0:
        return done
    assert done.stderr.strip()
    assert not done.stdout
    return None
