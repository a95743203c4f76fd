"""This checkout against a release, which shows whether a change has cost or saved time."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.speed.cases import CONFIG, RHO, WIDE
from benchmarks.speed.commands import small_table
from benchmarks.speed.release import Version, both_versions
from benchmarks.speed.timing import Command, Lines, described, mixliu, ratio, wall_time
from mixliu_cli.files.yaml_document import read_yaml
from mixliu_cli.studies.config.shipped import shipped_config

FEW = 10  # replicates, whose time stands for all that a study spends once
SCENARIOS = 100


def release() -> Lines:
    """How many times faster a replicate is."""
    searched = {"start": None, "settings": {"labels": "matched"}}
    cases: list[tuple[str, str, int, dict[str, Any]]] = [
        ("j2_n60 with its start", "j2_n60", 2000, {}),
        ("j2_n60 without a start", "j2_n60", 1000, searched),
        ("j3_n100 without a start", "j3_n100", 250, searched),
        ("eb alone on j2_n60", "j2_n60", 1000, searched | {"methods": "eb"}),
    ]
    with both_versions() as versions:
        for title, name, replicates, changes in cases:
            config = read_yaml(shipped_config(name)).value | {"rho": RHO, **changes}
            config = {key: value for key, value in config.items() if value is not None}
            for version in versions:
                version.run_study(config | {"replicates": 1})
            old, new = (partial(_per_replicate, v, config, replicates) for v in versions)
            yield f"{title}: the release's time over ours", ratio(old, new)


def wide() -> Lines:
    """How many times faster a study with many covariates is, once the engine is loaded."""
    with both_versions() as versions:
        for version in versions:
            version.run_study(WIDE[0].config() | {"replicates": 1})
        for design in WIDE:
            old, new = (partial(_study_time, v, design.config()) for v in versions)
            yield f"{design}: the release's time over ours", ratio(old, new, "s", rounds=3)


def large_fits() -> Lines:
    """How many times faster one data set is fitted, with its search but without intervals."""
    cases = [
        (1000, 50, "ml"),
        (1000, 20, "eb"),
        (4000, 20, "ml"),
        (100_000, 20, "ml"),
        (1_000_000, 4, "ml"),
    ]
    with both_versions() as versions:
        for version in versions:
            version.fit(100, 2)
        for n, p, method in cases:
            old, new = (partial(v.fit, n, p, method=method, intervals=False) for v in versions)
            title = f"one {method} fit, p = {p}, n = {n:,}: the release's time over ours"
            yield title, ratio(old, new, "s", rounds=3)


def summaries() -> Lines:
    """How many times faster a scenario of the twelve estimators is summarised and written up."""
    config = read_yaml(CONFIG).value | {"rho": RHO, "replicates": 100}
    config["sigma"] = [1 + level / 1e4 for level in range(SCENARIOS)]
    with both_versions() as versions:
        old, new = (partial(_per_scenario, version, config) for version in versions)
        yield "a scenario's summary: the release's time over ours", ratio(old, new, rounds=3)


def compiling() -> Lines:
    """What a first use adds. A first `fit` needs all that a study does, and perhaps more."""
    with both_versions() as versions, TemporaryDirectory() as folder:
        commands = {
            "a study": mixliu("simulate", CONFIG, "--replicates", "1", "--jobs", "1"),
            "`fit`": mixliu(
                "fit", small_table(Path(folder)), "--response", "y", "--components", "2"
            ),
        }
        caches = [{"NUMBA_CACHE_DIR": f"{folder}/{age}"} for age in ("old", "new")]
        old = new = 0.0
        for title, command in commands.items():
            old += _first_use(command, versions[0].environment | caches[0])
            new += _first_use(command, versions[1].environment | caches[1])
            yield (
                f"compiling for {title}: our time over the release's",
                described([(new, old)], "s"),
            )


def _per_replicate(version: Version, config: dict[str, Any], replicates: int) -> float:
    many, few = (version.run_study(config | {"replicates": r})[0] for r in (FEW + replicates, FEW))
    return (many - few) / replicates


def _study_time(version: Version, config: dict[str, Any]) -> float:
    return version.run_study(config)[0]


def _per_scenario(version: Version, config: dict[str, Any]) -> float:
    return version.run_study(config, times=2)[1] / SCENARIOS


def _first_use(command: Command, environment: dict[str, str]) -> float:
    return wall_time(command, **environment) - wall_time(command, **environment)
