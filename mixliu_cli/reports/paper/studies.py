"""The paper's six studies, and how to tell whether a user's study is one of them.

Their numbers are written here as well as in `configs/`, because users edit those files. A test
holds the two together.
"""

import logging
from collections.abc import Iterable
from functools import cache
from typing import Any

from mixliu_cli.reports.study.descriptions import protocol_text
from mixliu_cli.studies.config.entries import PAPER_METHODS
from mixliu_cli.studies.config.scenario import FACTORS
from mixliu_cli.studies.config.schema import ALWAYS_SHOWN, BONE, Config
from mixliu_cli.studies.storage.stored_study import StoredStudy
from mixliu_cli.words import joined

log = logging.getLogger(__name__)

DESIGNS = {"j2": "two components", "j3": "three components", "bone": "bone data"}
# The design and the n of each study behind the printed tables.
_PRINTED = {f"{design}_n{n}": (design, n) for design in DESIGNS for n in (60, 100)}
PRINTED_STUDIES = [*_PRINTED]
STUDIES = {
    "published": PRINTED_STUDIES,
    "standard": [f"standard_{name}" for name in PRINTED_STUDIES],
}
# The protocol, the design and the n of each of those, by its name.
_SETTINGS = {
    name: (protocol, *setting)
    for protocol, names in STUDIES.items()
    for name, setting in zip(names, _PRINTED.values(), strict=True)
}


def _mixture(weights: list[float], lines: list[list[float]], variances: list[float]) -> dict:
    return {"weights": weights, "coefficients": lines, "variances": variances}


# Where no truth is given, it is the protocol's default for that J and p.
_J2 = {"J": 2, "p": 4, "rho": [0.88, 0.9, 0.95, 0.97, 0.99]}
_J2_START = _mixture([0.5, 0.5], [[3, 5, 6, 7, 8], [1, 1, 0, -1, -3]], [1, 2])
_J3 = {"J": 3, "p": 2, "rho": [0.9, 0.92, 0.95, 0.97, 0.99]}
_J3_START = _mixture([0.3, 0.4, 0.3], [[0, 2, 3], [-2, -2, -3], [-4, 0, -5]], [0.52] * 3)
_BONE = {
    "J": 2,
    "data": BONE,
    "response": "femur_bmd",
    "covariates": ["arm_cm", "buttock_cm"],
    "intercept": False,
    "start": _mixture([0.7, 0.3], [[0.005, 0.007], [0.012, 0.006]], [0.0091, 0.0154]),
}
_BONE_TRUTH = _mixture([0.6, 0.4], [[0.004, 0.006], [0.011, 0.005]], [0.0081, 0.0144])
_KEYS: dict[tuple[str, str], dict[str, Any]] = {
    ("j2", "published"): _J2 | {"start": _J2_START},
    ("j2", "standard"): _J2 | {"start": _J2_START},
    ("j3", "published"): _J3 | {"start": _J3_START},
    ("j3", "standard"): _J3 | {"start": _J3_START | {"variances": [0.27, 1.02, 0.11]}},
    ("bone", "published"): _BONE | {"truth": _BONE_TRUTH, "tolerance": 1e-3},
    ("bone", "standard"): _BONE | {"truth": _BONE_TRUTH | {"weights": [0.64, 0.36]}},
}

# Keys that choose which numbers are computed, and how precisely, but not what they estimate.
_OF_THE_SCOPE = {"name", "seed", "replicates", "exclude", "algorithms", *ALWAYS_SHOWN}
_OF_THE_SCOPE |= {"intervals", "measures", "tables"}
_OF_THE_PROTOCOL = {"protocol", "settings"}
_OF_THE_FITS = {"methods", "start", "starts", "tolerance", "max_iterations", "folds"}


def design_of(name: str) -> str:
    """Return which of the paper's three designs a study has, from a name such as j2_n60.

    The designs j2 and j3 simulate two and three components. The design bone resamples real data.
    """
    _, design, _ = _SETTINGS[name]
    return design


@cache
def paper_config(name: str) -> Config:
    """Return the config of one of the paper's studies, such as j2_n60 or standard_j2_n60."""
    protocol, design, n = _SETTINGS[name]
    keys = {"name": name, "protocol": protocol, "n": n}
    return Config.model_validate(keys | _KEYS[design, protocol])


def paper_studies(studies: Iterable[StoredStudy]) -> dict[str, StoredStudy]:
    """Pick out the paper's studies from these, by their names, in the paper's order.

    Of two with the same name, the one nearer the top folder is taken.
    """
    names = [name for each in STUDIES.values() for name in each]
    found: dict[str, StoredStudy] = {}
    for study in sorted(studies, key=lambda study: len(study.path.parts)):
        name = study.config.name
        if name in names and (more := _further_factors(study.config)):
            log.warning("%s varies %s, so it is not the paper's study.", study.path, more[0])
        elif name in names and found.setdefault(name, study) is not study:
            log.warning("%s stands for the paper's %s, not %s.", found[name].path, name, study.path)
    return {name: found[name] for name in names if name in found}


def resembled_studies(config: Config) -> list[str]:
    """Name the paper's studies that a config seems to repeat, such as j2_n60.

    It does so if it has the same name. It also does if it draws the same kind of data at one of the
    paper's n and ρ, and fits one of its methods. The protocol, the starts and the like may differ.
    """
    if _further_factors(config):
        return []
    if config.name in PRINTED_STUDIES:
        return [config.name]
    twins = zip(STUDIES["published"], STUDIES["standard"], strict=True)
    return [pair[0] for pair in twins if any(_has_design(config, name) for name in pair)]


def departure(config: Config, name: str) -> str | None:
    """Say how a config differs from the paper's study `name`. Return None if it does not.

    An example is "j2_n60 differs from the paper's study in 'start'". The seed and the number of
    replicates may differ freely, since they change only the Monte Carlo error.
    """
    if config.protocol != paper_config(name).protocol or config.overrides:
        return f"{config.name} was run under the {protocol_text(config, ' protocol')}"
    if keys := _differing_keys(config, paper_config(name)):
        return f"{config.name} differs from the paper's study in {joined([*map(repr, keys)])}"
    return None


def _further_factors(config: Config) -> list[str]:
    """List the factors other than n and ρ to which a config gives several levels.

    The paper's tables have one number for each n and ρ. A study that also varies σ, say, has
    several, and so cannot be compared with them.
    """
    return [name for name in config.varying if name not in ALWAYS_SHOWN]


def _has_design(config: Config, name: str) -> bool:
    paper = paper_config(name)
    printed = {(scenario.n, scenario.rho) for scenario in paper.scenarios}
    return (
        any((scenario.n, scenario.rho) in printed for scenario in config.scenarios)
        and any(method in config.entries for method in PAPER_METHODS)
        and _OF_THE_FITS.issuperset(_differing_keys(config, paper))
    )


def _differing_keys(config: Config, paper: Config) -> list[str]:
    """List the config keys that make a study estimate something other than the paper's does.

    The protocol and its settings are not looked at.
    """
    ours, theirs = config.scenarios[0], paper.scenarios[0]

    def differs(key: str) -> bool:
        if key in FACTORS:
            return FACTORS[key].applies(ours) and getattr(ours, key) != getattr(theirs, key)
        if key == "methods":  # others may be added, but the paper's must be fitted as they were
            return any(
                config.entries[name].model_copy(update={"algorithms": None}) != entry
                for name, entry in paper.entries.items()
                if name in config.entries
            )
        if (key == "folds" and not config.folds) or (key == "starts" and config.start):
            return False  # no RMSEP is computed; no start is searched for
        return bool(getattr(config, key) != getattr(paper, key))

    unheeded = _OF_THE_SCOPE | _OF_THE_PROTOCOL
    return [key for key in Config.model_fields if key not in unheeded and differs(key)]
