"""`Analysis`: every choice about how a sample is fitted, checked before any arithmetic.

The flags of `mixliu fit`, the arguments of `MixtureRegression` and an entry under a config's
`methods` are all turned into an `Analysis` by `Analysis.of`.
"""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Integral, Real
from typing import Any, NamedTuple

from mixliu_cli.engine.em import ALGORITHMS, Algorithm, Rules
from mixliu_cli.engine.families import GAUSSIAN, Family, find_family
from mixliu_cli.engine.methods import METHODS, EmpiricalBayes, Method, options_of
from mixliu_cli.engine.parameters import Mixtures, Model
from mixliu_cli.engine.samples import Floats, Samples
from mixliu_cli.engine.scaling import Scale
from mixliu_cli.engine.search import DEFAULT_STARTS
from mixliu_cli.errors import OptionError
from mixliu_cli.method_options import METHOD_OPTIONS
from mixliu_cli.words import option, suggest

MOST_COMPONENTS = 100
MOST_STARTS = 5000
MOST_ITERATIONS = 10**9
# Where components overlap, EM gains this little while still far from the maximum.
TOLERANCE_PER_ROW = 1e-13


class Criterion(NamedTuple):
    """The names that reports give to a criterion for choosing the number of components."""

    title: str  # in tables
    description: str  # in a sentence


CRITERIA = {
    "evidence": Criterion("Evidence", "the Bayesian evidence"),
    "bic": Criterion("BIC", "BIC"),
    "aic": Criterion("AIC", "AIC"),
    "icl": Criterion("ICL", "ICL"),
    "lrt": Criterion("LRT", "bootstrap likelihood-ratio tests at 5%"),
}
DEFAULT_CRITERION = "evidence"


class Defaults(NamedTuple):
    """Default values of the options of an `Analysis` that depend on the use.

    A user's one data set can afford a long search and a tight tolerance. A simulation study, with
    thousands of samples, follows the paper's cheaper settings.
    """

    standardize: bool
    starts: int
    follow_all_starts: bool
    stabilize: bool
    tolerance: float | None
    max_iterations: int | None


ONE_DATA_SET = Defaults(True, 1000, True, True, None, None)
STUDY = Defaults(False, DEFAULT_STARTS, False, False, 1e-5, 200)


@dataclass(frozen=True)
class Analysis:
    """Every choice about how a sample is fitted: the method, the algorithm and the model.

    Making an `Analysis` with an impossible combination of options raises `OptionError`.
    """

    method: Method
    components: tuple[int, ...] = (2,)  # rising; with several, `criterion` chooses
    algorithm: Algorithm = "em"
    _: KW_ONLY
    criterion: str = DEFAULT_CRITERION
    family: Family = GAUSSIAN
    df: float | None = None  # of t components; None estimates them
    equal_variances: bool = False
    intercept: bool = True
    log_response: bool = False
    trim: float = 0.0  # the share of the rows to leave out at first
    robust: bool = False  # whether intervals come from the sandwich
    standardize: bool = False  # whether to shrink on the standardised scale
    stabilize: bool = False  # leave out aliased columns, and compute ML on orthogonal ones
    starts: int = DEFAULT_STARTS
    follow_all_starts: bool = False
    tolerance: float | None = 1e-5  # None suits the number of rows
    max_iterations: int | None = 200  # likewise
    protocol: Rules = Rules()  # noqa: RUF009 (frozen)
    # In the data's units, for each sample. Without it, `starts` random starts are searched.
    start: Mixtures | None = field(default=None, compare=False)
    # Whether each sample gets one random start in place of a search, the same in every analysis.
    random_start: bool = False
    # How cross-validation predicts a held-out row.
    predict: Callable[[Mixtures, Samples], Floats] = field(default=Mixtures.mean, compare=False)

    @staticmethod
    def of(
        defaults: Defaults,
        method: str | Method,
        components: Iterable[int],
        *,
        family: str = GAUSSIAN.name,
        random_intercept: bool = False,
        **others: Any,
    ) -> "Analysis":
        """Make an `Analysis` from options in the form that users give them.

        Parameters:
            defaults: `ONE_DATA_SET` or `STUDY`, which fill in options that are absent or None.
            method: a built-in method's name, such as "ridge", or a user's `Method`.
            components: the numbers of components to fit and choose among.
            family: the name of the response's distribution, such as "poisson".
            others: fields of `Analysis`, and the method's own options, such as `k`.

        Raises:
            OptionError: an option is unknown, out of range, or at odds with another.
        """
        options = {name: others.pop(name, None) for name in METHOD_OPTIONS}
        counts = list(components) or [0]
        for count in counts:
            check_count("components", "number of components", count, MOST_COMPONENTS)
        given = {name: value for name, value in others.items() if value is not None}
        made = Analysis(
            _method(method, options),
            tuple(sorted(set(map(int, counts)))),
            family=find_family(family, random_intercept),
            **defaults._asdict() | given,
        )
        if defaults.standardize and not made.standardize and made.method.always_standardises:
            able = ", ".join(name for name, kind in METHODS.items() if not kind.always_standardises)
            raise OptionError(
                f"The method '{made.method.name}' has no raw-scale form. Use: {able}."
            )
        return made

    def __post_init__(self) -> None:
        check_choice("algorithm", self.algorithm, ALGORITHMS)
        check_choice("criterion", self.criterion, list(CRITERIA))
        check_count("starts", "number of starts", self.starts, MOST_STARTS)
        if self.max_iterations is not None:
            check_count("max_iterations", "iteration limit", self.max_iterations, MOST_ITERATIONS)
        if self.tolerance is not None:
            _check_number("tolerance", "The tolerance", self.tolerance, least=0)
        if self.algorithm not in self.method.algorithms:
            others = ", ".join(
                name for name, m in METHODS.items() if self.algorithm in m.algorithms
            )
            problem = f"The method '{self.method.name}' has no {self.algorithm.upper()} form."
            raise OptionError(f"{problem} Use: {others}.", "algorithm")
        if not isinstance(self.trim, Real) or not 0 <= self.trim <= 0.5:
            problem = f"The share to trim must be from 0 to 0.5, such as 0.1, not {self.trim!r}."
            raise OptionError(problem, "trim")
        if self.robust and self.why_no_intervals:
            problem = f"{option('robust')} changes intervals, and this fit has none."
            raise OptionError(f"{problem} {self.why_no_intervals}", "robust")
        self._check_family()

    def _check_family(self) -> None:
        family = self.family
        if self.df is not None:
            _check_number("df", "The degrees of freedom", self.df, least=0.1)
            if "df" not in family.blocks:
                raise OptionError(
                    "Only t components have degrees of freedom. Choose the family t.", "df"
                )
        if self.equal_variances and "variances" not in family.blocks:
            raise OptionError(
                f"A {family.title} component's variance follows from its mean, so the variances "
                "cannot be made equal.",
                "equal_variances",
            )
        if self.log_response and family.discrete:
            problem = f"A {family.title} regression has a link, so its response takes no logarithm."
            raise OptionError(f"{problem} Give the counts as they are.", "log_response")

    def check_groups(self, grouped: bool, remedy: str) -> None:
        """Raise `OptionError` if the analysis does not suit the presence or absence of groups.

        A random intercept needs rows in groups, and trimming needs rows without. `grouped` says
        whether the data have groups. `remedy` tells the user how to supply them.
        """
        if self.family.needs_groups and not grouped:
            problem = f"A random intercept needs groups of two rows or more. Give {remedy}."
            raise OptionError(problem, "random_intercept")
        if self.trim and grouped:
            raise OptionError(
                "Rows in groups cannot be trimmed: a large group is less likely than a small one "
                f"however well it fits. Use {option('family', 't')} against outliers.",
                "trim",
            )

    def options(self) -> dict[str, Any]:
        """Return the analysis's options under the names that users know, for a saved model."""
        method = {name: getattr(self.method, name, o.default) for name, o in METHOD_OPTIONS.items()}
        names = ["algorithm", "intercept", "standardize", "starts", "tolerance", "max_iterations"]
        names += ["df", "equal_variances", "trim", "robust"]
        return {
            "method": self.method.name,
            "family": self.family.name,
            "random_intercept": self.family.needs_groups,
            **method,
            **{name: getattr(self, name) for name in names},
        }

    def model(self, J: int) -> Model:
        """Return the `Model` that this analysis fits when the mixture has J components."""
        return Model(J, self.intercept, self.family, self.df, self.equal_variances)

    def rules(self, n: int) -> Rules:
        """Return the iteration rules for a sample of n rows.

        A tolerance or an iteration limit that was left as None is chosen to suit n.
        """
        # Ample for slow EM on a small sample, but a bounded wait on a large one. SEM wanders for
        # as long as it is let.
        ample = 500 if self.algorithm == "sem" else min(50_000, max(1000, 500_000_000 // n))
        tolerance = TOLERANCE_PER_ROW * n if self.tolerance is None else self.tolerance
        return replace(
            self.protocol, tolerance=tolerance, max_iterations=self.max_iterations or ample
        )

    @property
    def scale(self) -> Scale:
        """How the covariates and response are transformed before this analysis fits them."""
        scale = self.method.scale(self.standardize, self.stabilize)
        return scale._replace(log_response=self.log_response)

    @property
    def why_no_intervals(self) -> str | None:
        """A sentence saying why these fits have no confidence intervals, or None if they do."""
        return self.method.why_no_intervals_under(self.algorithm)

    def brief(self) -> "Analysis":
        """Return this analysis with the short search for starting values that studies use.

        It serves where one data set needs many extra fits, as in a bootstrap test.
        """
        if not self.follow_all_starts:
            return self
        return replace(self, starts=min(self.starts, DEFAULT_STARTS), follow_all_starts=False)

    def by_empirical_bayes(self) -> "Analysis":
        """Return an analysis of the same model by empirical Bayes (`eb`), with a short search.

        Its fits give the Bayesian evidence for a number of components, and a check on ML's fit.
        """
        usual = {name: getattr(STUDY, name) for name in ("tolerance", "max_iterations")}
        usual |= {"algorithm": "em", "protocol": Rules(), "start": None, "random_start": False}
        return replace(self.brief(), method=EmpiricalBayes(), **usual)


def parse_components(text: str) -> list[int]:
    """Parse text such as '2', '1-4' or '1,3,5' into a sorted list of numbers of components."""
    counts: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,9})\s*(?:[-–:]\s*(\d{1,9})\s*)?", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last <= MOST_COMPONENTS:
            raise OptionError(
                f"'{text}' will not do for the number of components. Write a number from 1 to "
                f"{MOST_COMPONENTS}, or a range such as 1-4.",
                "components",
            )
        counts.update(range(first, last + 1))
    return sorted(counts)


def check_choice(name: str, value: object, known: Sequence[str]) -> None:
    """Raise `OptionError` unless the option has one of the known values."""
    if value not in known:
        raise OptionError(f"There is no {name} '{value}'. {suggest(str(value), known)}", name)


def check_count(name: str, title: str, value: object, most: int, least: int = 1) -> None:
    """Raise `OptionError` unless the option is a whole number within these limits."""
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        problem = f"The {title} must be a whole number from {least} to {most:,}, not {value!r}."
        raise OptionError(problem, name)


def _check_number(name: str, title: str, value: object, least: float = -math.inf) -> None:
    if not isinstance(value, Real) or not math.isfinite(value) or float(value) < least:
        bound = f" of at least {least:g}" if math.isfinite(least) else ""
        raise OptionError(f"{title} must be a finite number{bound}, not {value!r}.", name)


def _method(given: str | Method, options: dict[str, Any]) -> Method:
    """Return the method that `given` names, with the options set and checked.

    `given` may instead be a user's own `Method`. An option that the method lacks raises
    `OptionError`.
    """
    if not isinstance(given, Method):
        check_choice("method", given, list(METHODS))
    method = given if isinstance(given, Method) else METHODS[given]()
    options = {name: value for name, value in options.items() if METHOD_OPTIONS[name].is_set(value)}
    for name, value in options.items():
        if name not in options_of(type(method)):
            takers = ", ".join(other for other in METHODS if name in options_of(METHODS[other]))
            problem = f"The method '{method.name}' has no {name} to set. These have: {takers}."
            raise OptionError(problem, name)
        _check_option(name, value)
    return replace(method, **options)


def _check_option(name: str, value: object) -> None:
    least, words = METHOD_OPTIONS[name].least, [*METHOD_OPTIONS[name].words]
    if least is None:
        check_choice(name, value, words)
    elif not (words and isinstance(value, str)):
        _check_number(name, name, value, least)
    elif value not in words:
        raise OptionError(f"'{value}' is neither a number nor a rule: {', '.join(words)}.", name)
