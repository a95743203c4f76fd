"""Warn of what a config asks for but may not mean. The study still runs.

Above all, a key that is accepted either has an effect, or gets a warning here.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from mixliu_cli.engine import METHODS, Algorithm, Method
from mixliu_cli.engine.methods import LiuType, LiuTypeIterative, Ridge
from mixliu_cli.files.yaml_document import KeyPath
from mixliu_cli.studies.config.crossing import matches
from mixliu_cli.studies.config.entries import MethodEntry, places_in_config
from mixliu_cli.studies.config.fields import listed
from mixliu_cli.studies.config.scenario import FACTORS, FIT_FACTORS, Scenario
from mixliu_cli.studies.config.schema import Config

Doubt = tuple[KeyPath, str]  # a place in the config, and what is doubtful there


@dataclass(frozen=True)
class _Fit:
    """One method of a config in one scenario, for asking whether a key affects its fits."""

    config: Config
    entry: MethodEntry
    scenario: Scenario  # as the entry changes it
    method: Method | None  # None for a plug-in, which may use anything

    def is_a(self, kind: type[Method]) -> bool:
        return self.method is None or isinstance(self.method, kind)

    @property
    def algorithms(self) -> list[Algorithm]:
        """The algorithms that the config asks this method to be fitted by."""
        return self.entry.algorithms or self.config.algorithms

    @property
    def is_mixture(self) -> bool:
        return self.scenario.candidates[-1] > 1

    @property
    def has_intervals(self) -> bool:
        if self.method is None:
            return True
        by_em = "em" in self.algorithms or self.method.algorithms == ("em",)
        return by_em and not self.method.why_no_intervals

    @property
    def searches(self) -> bool:
        """Whether the fit searches among random starts.

        It does not if it is given a start, or if it is one untrimmed regression, which has only one
        maximum.
        """
        is_started = self.method and self.config.start_of(self.entry, self.method)
        return not is_started and (self.is_mixture or self.scenario.trim > 0)

    @property
    def depends_on_scale(self) -> bool:
        """Whether standardising the covariates can change this fit.

        With a data file it always can, because powers of a variable such as a year are then
        centred.
        """
        if self.method is None or self.config.data:
            return True
        return self.method.shrinks and not self.method.always_standardises


class _Need(NamedTuple):
    """The condition under which a config key has any effect on a fit, as a test and in words."""

    is_met: Callable[[_Fit], object]
    words: str


_WITH_INTERVALS = "a method that has intervals: eb, or ml by EM"
_SEVERAL_FITTED = _Need(lambda fit: fit.is_mixture, "two or more fitted components")
_SEVERAL_TRUE = _Need(lambda fit: fit.scenario.J > 1, "a J above 1")
_A_COVARIATE = _Need(lambda fit: fit.scenario.p != 0, "a covariate")
_TWO_COVARIATES = _Need(
    lambda fit: (fit.scenario.p or 0) > 1 or fit.scenario.generator, "two or more covariates"
)
_NEEDS = {
    "robust": _Need(
        lambda fit: fit.config.intervals and fit.has_intervals,
        f"'intervals: 0.95', and {_WITH_INTERVALS}",
    ),
    "intervals": _Need(lambda fit: fit.has_intervals, _WITH_INTERVALS),
    "algorithms": _Need(
        lambda fit: not fit.method or {*fit.algorithms} & {*fit.method.algorithms},
        "a method that has these algorithms. eb is always fitted by EM",
    ),
    "start": _Need(
        lambda fit: not fit.method or fit.method.takes_start,
        "a method other than eb, which always searches",
    ),
    "starts": _Need(
        lambda fit: fit.searches, "a search: two or more fitted components, and no 'start'"
    ),
    "timeout": _Need(lambda fit: not fit.method, "a plug-in in R"),
    "standardize": _Need(
        lambda fit: fit.depends_on_scale,
        "a method that depends on the scale. ml does not, and eb and the sparse methods always "
        "standardise",
    ),
    "trim": _Need(
        lambda fit: not 0 < fit.scenario.trim * fit.scenario.n < 1, "a share of at least one row"
    ),
    "equal_variances": _SEVERAL_FITTED,
    "weights_on": _Need(lambda fit: fit.is_mixture or fit.scenario.J > 1, "two or more components"),
    "weights": _SEVERAL_TRUE,
    "fixed_sizes": _SEVERAL_TRUE,
    "covariate_law": _A_COVARIATE,
    "fixed_x": _A_COVARIATE,
    "correlation": _TWO_COVARIATES,
    "correlation_matrix": _TWO_COVARIATES,
}
_SETTINGS_NEEDS = {
    "covariate_noise": _Need(
        lambda fit: fit.scenario.rho and fit.scenario.correlation == "equal",
        "equally correlated covariates, and a 'rho' other than 0",
    ),
    "components": _Need(lambda fit: fit.scenario.J > 2, "a J above 2"),
    "liu_update": _Need(lambda fit: fit.is_a(LiuType), "lt-hkp or lt-itr"),
    "negative_k": _Need(lambda fit: fit.is_a(LiuTypeIterative), "lt-itr"),
    "ridge_stop": _Need(lambda fit: fit.is_a(Ridge), "ridge, lt-hkp or lt-itr"),
    "labels": _SEVERAL_TRUE,
    "prediction": _Need(
        lambda fit: fit.config.folds and fit.is_mixture, "folds, and two or more fitted components"
    ),
}


def list_doubts(
    config: Config, written: Mapping[str, Any], plugins: Collection[str]
) -> Iterator[Doubt]:
    """Yield each warning about a config, with the path of the key that it concerns.

    `written` holds the config's keys as the user gave them, and `plugins` names the user's methods.
    """
    for place, found in enumerate(matches(config.crossing, config.exclude)):
        if not found:
            yield ("exclude", place), "this entry matches no scenario, so it leaves nothing out."
    yield from _about_scenarios(config).items()
    yield from _about_labels(config)
    yield from _about_spellings(written)
    yield from dict(_idle_keys(config, plugins)).items()


def _about_scenarios(config: Config) -> dict[KeyPath, str]:
    doubts: dict[KeyPath, str] = {}
    for s in config.scenarios:
        if (share := s.outliers.share) and not s.outliers.count(s.n):
            doubts["outliers",] = f"a share of {share:g} of {s.n} rows rounds to no row."
        if (rho := s.rho or 0) < 0 and s.correlation == "equal" and not s.generator:
            doubts["rho",] = (
                f"equally correlated covariates correlate by ρ², so {rho:g} is the same design as "
                f"{-rho:g}. Negative correlations need 'correlation: ar1' or 'correlation_matrix'."
            )
        for fitted in config.fitted(s):
            if _scale(fitted) != _scale(s.changed()):
                doubts["methods",] = (
                    f"with {fitted.phrase('family')} and {fitted.phrase('log_response')}, the "
                    "coefficients are not on the truth's scale. Compare that fit by rmsep or ari."
                )
            J = fitted.candidates[-1]
            if fitted.law.bounded and s.trials * s.group_size < 2 * J - 1:
                doubts["family",] = (
                    f"{J} binomial components may not be identifiable from fewer than {2 * J - 1} "
                    "trials in a row or group. Raise 'trials' or 'group_size'."
                )
    return doubts


def _scale(s: Scenario) -> tuple[bool, ...]:
    """Return what fixes the meaning of a scenario's coefficients: its link, and any log of y.

    Coefficients of two scenarios can be compared only if these are equal.
    """
    return s.law.discrete, s.law.bounded, s.log_response


def _about_labels(config: Config) -> Iterator[Doubt]:
    """Yield a warning if components are scored without matching, although the starts are random.

    Random starts put the components in no particular order, so the errors would show label
    switching.
    """
    starts = [entry.start or config.start or "search" for entry in config.methods]
    is_random = any(start in ("search", "random") for start in starts)
    if config.settings.labels == "as-fitted" and is_random and max(config.levels["J"]) > 1:
        yield (
            ("settings", "labels") if "labels" in config.overrides else ("protocol",),
            "components are scored in the order of their start, and random starts have no order. "
            "Errors will mostly show swapped labels. Write 'settings: {labels: matched}'.",
        )


def _about_spellings(written: Mapping[str, Any]) -> Iterator[Doubt]:
    """Yield warnings about keys under `methods` that can be seen only in the config as written.

    Those are `algorithm` beside `algorithms`, and `listing`, which is meant for mixliu's own use.
    """
    for place, entry in enumerate(listed(written.get("methods") or [])):
        keys = [key for key in entry if entry[key] is not None] if isinstance(entry, dict) else []
        if both := [key for key in keys if key in ("algorithm", "algorithms")][:-1]:
            problem = f"'algorithm' and 'algorithms' are one key, so '{both[0]}' changes nothing."
            yield ("methods", place, both[0]), f"{problem} Remove one."
        if "listing" in keys:
            yield (
                ("methods", place, "listing"),
                "'listing' is mixliu's own record of keys that were lists. It changes only "
                "the method's name, and no fit. Remove it, and write a list such as 'k: [1, 2]'.",
            )


def _idle_keys(config: Config, plugins: Collection[str]) -> Iterator[Doubt]:
    """Yield a warning for each key of the config that affects no fit.

    Either no method can use the key, or every method overrides it.
    """
    entries, is_given = config.methods, config.is_given

    def is_unmet(need: _Need, users: list[MethodEntry]) -> bool:
        fits = (
            _Fit(config, entry, scenario.changed(**entry.fit_levels), method)
            for entry in users
            for method in [None if entry.method in plugins else METHODS[entry.method]()]
            for scenario in config.scenarios
        )
        return not any(map(need.is_met, fits))

    for key in filter(is_given, Config.model_fields):
        is_shared = key in MethodEntry.model_fields and key != "name"
        owners = [entry for entry in entries if is_shared and getattr(entry, key) is not None]
        heirs = [entry for entry in entries if entry not in owners]
        is_drawn = key in FIT_FACTORS and not config.describes_only_the_fit(key)
        if owners and key in config.fit_factors:
            problem = f"'{owners[0].name}' sets its own {key}, so its fits are the same at every "
            yield (key,), f"{problem}level, whatever their labels say. Remove one of the two."
        elif not (heirs or is_drawn):
            yield (key,), "every method sets its own, so this changes nothing."
        elif heirs and (need := _need_of(key)) and is_unmet(need, heirs):
            yield (key,), f"this changes nothing. It needs {need.words}."
    for key, need in _SETTINGS_NEEDS.items():
        if key in config.overrides and is_unmet(need, entries):
            yield ("settings", key), f"'{key}' changes nothing. It needs {need.words}."
    for place, entry in zip(places_in_config(entries), entries, strict=True):
        for key, need in _NEEDS.items():
            if getattr(entry, key, None) not in (None, "search") and is_unmet(need, [entry]):
                problem = f"'{key}' changes nothing for '{entry.name}'."
                yield ("methods", place, key), f"{problem} It needs {need.words}."


def _need_of(key: str) -> _Need | None:
    """Return the condition under which a top-level key has an effect, or None if it always has."""
    if key not in _NEEDS and key in FIT_FACTORS and (only := FACTORS[key].only):
        return _Need(lambda fit: only.holds(fit.scenario), only.needs)
    return _NEEDS.get(key)
