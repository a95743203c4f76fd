"""Fit a given number of components: scale the samples, find starts, trim outliers, run the method.

`Solver.solve` does all of that, and returns a `Solution`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mixliu_cli.engine.analysis import Analysis
from mixliu_cli.engine.canonical import Canonical
from mixliu_cli.engine.degeneracy import Grade, grade, leverages, with_zeros_known
from mixliu_cli.engine.em import Rules, rows_to_keep, run
from mixliu_cli.engine.families import StudentT
from mixliu_cli.engine.kernels.state import Status
from mixliu_cli.engine.methods import Chain, MaximumLikelihood, Method
from mixliu_cli.engine.parameters import Fits, Mixtures, Model
from mixliu_cli.engine.samples import Booleans, Floats, Integers, Samples
from mixliu_cli.engine.scaling import Scaling
from mixliu_cli.engine.search import MAXIMA_KEPT, SAME_MAXIMUM, Maxima, search
from mixliu_cli.engine.starts import lowest, random_start

SEM_TRIES = 2  # it forgets its start, so more would cost much and gain nothing
EVERY_ITERATE_UP_TO = 200
CLOSE = 3.0  # in log-likelihood: a maximum this near the best is worth showing
MOST_FINISHED, MOST_SHOWN = 12, 3  # of such maxima
# A trimmed row comes back if some component leaves this much probability in each tail beyond it.
LEAST_TAIL = 0.0005
# A trimmed fit's variances are too small, so each round of taking rows back lets more return.
MOST_ROUNDS = 10
ROUGHLY = Rules(tolerance=1e-2)  # for the refits between rounds, which only choose rows
CLEARLY_APART = 0.95  # the mean probability of each row's likeliest component


class OtherMaximum(NamedTuple):
    """A fit from another local maximum of the likelihood, nearly as high as the chosen one.

    `starts` counts the random starts that led to it.
    """

    fit: Fits  # a batch of one, in the scaling's units
    gap: float  # how far below the chosen maximum it lies, in what the search maximises
    starts: int


@dataclass(frozen=True)
class SearchReport:
    """How many of one sample's random starts led to the chosen fit, and where the rest led."""

    starts: int = 1
    followed: int = 1  # starts that ran to the end: all, unless the sample is large
    reached: int = 1  # those of them that led to the fit
    others: tuple[OtherMaximum, ...] = ()  # the closest first
    spurious: int = 0  # starts that ended higher than the fit, at a spurious maximum
    collapsed: int = 0  # starts that rose higher than the fit, and then failed


@dataclass(frozen=True)
class Solution:
    """The fits of one analysis to a batch of samples, for one number of components.

    It also keeps what the fits were made from: the samples, their scaling and the starting values.
    """

    analysis: Analysis
    samples: Samples  # in the data's units; a trimmed row has the frequency 0
    scaling: Scaling
    scaled: Fits  # in the scaling's units
    start: Mixtures | None  # likewise
    search: SearchReport = SearchReport()  # only where the analysis follows all starts

    @property
    def model(self) -> Model:
        return self.analysis.model(self.scaled.weights.shape[1])

    @cached_property
    def fits(self) -> Fits:
        """The fits, converted back from the scale of the fitting to the data's own units."""
        return self.scaling.restore(self.scaled)

    @cached_property
    def responsibilities(self) -> Floats:
        """The probability that each row came from each component, as (B, J, n)."""
        return self.scaled.responsibilities(self.scaling.samples)

    @property
    def trimmed(self) -> Booleans:
        """Booleans (B, n) that mark the rows which trimming left out of each sample's fit."""
        return self.samples.frequency_weights == 0

    @property
    def grades(self) -> Integers:
        """Each fit's `Grade`: sound, spurious or failed."""
        return grade(self.scaled, self.scaling.samples)

    def __getitem__(self, members: Integers | slice) -> "Solution":
        start = None if self.start is None else self.start[members]
        parts = (self.samples[members], self.scaling[members], self.scaled[members], start)
        return Solution(self.analysis, *parts, self.search)

    def reordered(self, order: Integers) -> "Solution":
        """Return the solution with each fit's components put in a new order.

        `order` (B, J) lists, for each fit, the old positions of the components in their new order.
        """
        return replace(self, scaled=self.scaled.reordered(order))

    def iterates(self) -> Fits:
        """Return the successive iterates of one sample's fit, in the data's units.

        The path begins at the starting values that the search chose, if there was one. It is found
        by refitting with rising iteration limits: SEM's draws depend only on the iteration's
        number, so a fit that is cut short retraces the full one. A long path is thinned after
        `EVERY_ITERATE_UP_TO` iterations.
        """
        analysis, rules = self.analysis, self.analysis.rules(self.samples.design.shape[1])
        if analysis.method.searcher(self.samples, self.model.J) is None:
            return self.fits
        chain = Chain(self.scaling, self.model, self.start, analysis.algorithm, rules)
        path, limit = [analysis.method.fit(chain, replace(rules, max_iterations=0))], 0
        while path[-1].status[0] != Status.CONVERGED and limit < rules.max_iterations:
            limit += 1 if limit < EVERY_ITERATE_UP_TO else min(limit, rules.max_iterations - limit)
            path.append(analysis.method.fit(chain, replace(rules, max_iterations=limit)))
            if path[-1].iterations[0] == path[-2].iterations[0]:
                del path[-2]
                break
        return self.scaling.restore(Fits.concatenate(path))


class Solver:
    """Fits analyses to one batch of samples, and does the work that they share only once.

    The shared work is the scaling, the search for starting values, and the fits that other methods
    build on, such as ML's. A fit depends only on its sample, the sample's random key and the start:
    not on the other samples, nor on which other analyses are asked for. A sample that cannot be
    fitted gets a status that says so, and never raises an exception.
    """

    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        self._done: dict[tuple[Any, ...], Any] = {}

    def solve(self, analysis: Analysis, J: int) -> Solution:
        """Fit a mixture of J components to every sample, as the analysis describes."""
        if analysis.random_start:
            model, of_log = analysis.model(J), analysis.log_response
            key: tuple[Any, ...] = ("random start", model, of_log)
            drawn = self._once(key, lambda: random_start(self.samples, model, of_log))
            started = replace(analysis, start=drawn, random_start=False)
            return replace(self.solve(started, J), analysis=analysis)
        start = analysis.start
        if not analysis.trim:
            key = ("solution", analysis, J, id(start))
            return self._once(key, lambda: self._solve(analysis, analysis.model(J)))
        searcher = analysis.method.searcher(self.samples, J) or MaximumLikelihood()
        first = replace(analysis, method=searcher, algorithm="em", robust=False)
        kept, fits = self._once(("trimmed", first, J, id(start)), lambda: self._trim(first, J))
        rest = Solver(replace(self.samples, frequencies=kept * self.samples.frequency_weights))
        # One data set can afford a full search of the rows that are kept, and reports on it.
        start = None if analysis.follow_all_starts and start is None else fits
        return replace(rest.solve(replace(analysis, trim=0.0, start=start), J), analysis=analysis)

    def _once(self, key: tuple[Any, ...], compute: Callable[[], Any]) -> Any:
        """Return `compute()`, or its remembered result if this `key` has been seen before.

        A key is a tuple of the kind of work and everything that its result depends on. Starting
        values are arrays, which cannot be hashed, so their `id` stands in. The analyses in the
        stored keys and results keep them alive, so no other object can take that `id`.
        """
        if key not in self._done:
            self._done[key] = compute()
        return self._done[key]

    def _solve(self, analysis: Analysis, model: Model) -> Solution:
        method, scale, algorithm = analysis.method, analysis.scale, analysis.algorithm
        rules = analysis.rules(self.samples.design.shape[1])
        of_units = ("scaling", scale, model.intercept, model.family)
        scaling = self._once(of_units, lambda: Scaling.of(self.samples, model, scale))
        searcher, given = method.searcher(self.samples, model.J), analysis.start
        if given is not None or searcher is None:
            chain = self._once(
                ("chain", scale, model, id(given), algorithm, rules),
                lambda: Chain(scaling, model, given and scaling.convert(given), algorithm, rules),
            )
            return Solution(analysis, self.samples, scaling, chain.fit(method), chain.start)

        effort = (analysis.starts, analysis.follow_all_starts)
        of_search = ("search", scale, model, searcher, effort)
        maxima = self._once(
            of_search,
            lambda: search(scaling.samples, model, searcher.objective(scaling, model), *effort),
        )
        chain = self._once(
            (*of_search, algorithm, rules),
            lambda: Chain(scaling, model, maxima.at(0), algorithm, rules),
        )
        retried = self._once((*of_search, algorithm, rules, "retried"), dict)
        fits, ranks = _first_sound_fit(chain, method, maxima, retried)
        report = SearchReport()
        if analysis.follow_all_starts and model.J > 1:
            report = _report(chain, method, maxima, ranks[0], fits, analysis.starts)
        return Solution(analysis, self.samples, scaling, fits, maxima.at(ranks), report)

    @np.errstate(all="ignore")
    def _trim(self, analysis: Analysis, J: int) -> tuple[Booleans, Fits]:
        """Find each sample's outlying rows. Return a mask of the rows to keep, and fits to them.

        The share `analysis.trim` of least likely rows is left out at first. Any of them that then
        lie within a component's prediction interval are taken back.

        Trimming can discard much of a small or overlapping component, and fit a chance pattern in
        its place. So the first search, which has only to find the outliers, is short, and where its
        fit is in doubt the rows that are kept are searched again.
        """
        model = analysis.model(J)
        short = replace(analysis, starts=math.ceil(analysis.starts / 4)) if J > 1 else analysis
        solution = self._solve(short, replace(model, trim=analysis.trim))
        scaling, fits = solution.scaling, solution.scaled.mapped(np.copy)
        samples, counts = scaling.samples, scaling.samples.frequency_weights
        surprise = -fits.log_density(replace(samples, frequencies=None))
        kept = _likeliest_rows(surprise, counts, rows_to_keep(samples, analysis.trim)[:, None])
        shrinkage = analysis.method.objective(scaling, model)

        def rest(members: Integers) -> Samples:
            return replace(samples[members], frequencies=(kept * counts)[members])

        def take_back(members: Integers) -> None:
            for _ in range(MOST_ROUNDS):
                returning = _fitting_rows(fits[members], samples[members], ~kept[members])
                kept[members] |= returning
                if not (members := members[returning.any(axis=1)]).size:
                    break
                start, step = fits[members], shrinkage[members]
                fits[members] = run(rest(members), model, start, step, "em", ROUGHLY)

        take_back(np.arange(len(samples)))
        if J == 1 or analysis.start is not None:
            return kept, scaling.restore(fits)
        certainty = np.average(fits.responsibilities(samples).max(axis=1), 1, kept * counts)
        clear = (certainty > CLEARLY_APART) & (fits.weights.min(axis=1) > 2 * analysis.trim)
        if (doubtful := np.flatnonzero(~clear)).size:
            starts = analysis.brief().starts
            fits[doubtful] = search(rest(doubtful), model, shrinkage[doubtful], starts).at(0)
            take_back(doubtful)
        return kept, scaling.restore(fits)


def _likeliest_rows(surprise: Floats, counts: Floats, total: Floats) -> Booleans:
    """Return a mask (B, n) of the rows that a trimmed fit keeps: those of highest density.

    Equal rows stay or go together, as they must when a frequency table holds them as one. If the
    cut falls among equal rows, they all stay only if at least half of them are within the cut. So
    one row cannot keep a cluster of outliers.

    Parameters:
        surprise: (B, n), minus the log density of each row in each of B samples.
        counts: (B, n), each row's frequency.
        total: (B, 1), how many rows each sample is to keep, with frequencies counted.
    """
    kept = lowest(surprise, counts, total)
    last = np.where(kept, surprise, -np.inf).max(axis=1, keepdims=True)
    tied = abs(surprise - last) <= 1e-12
    places_left = total - (counts * (kept & ~tied)).sum(axis=1, keepdims=True)
    tied_count = (counts * tied).sum(axis=1, keepdims=True)
    return np.where(tied, places_left >= tied_count / 2, kept)


def _fitting_rows(fits: Fits, samples: Samples, trimmed: Booleans) -> Booleans:
    """Mark the `trimmed` rows (B, n) that lie within some component's prediction interval.

    Such rows are not outliers after all. The interval allows for the error of the estimates, so it
    is wide for a row unlike the kept ones, such as one in a rare level of a factor.
    """
    kept = Canonical(fits, replace(samples, frequencies=samples.frequency_weights * ~trimmed))
    places = (~trimmed).argsort(axis=1, kind="stable")[:, : trimmed.sum(axis=1).max()]
    rows = samples.rows(places)
    leverage = leverages(rows.design, with_zeros_known(kept.gram, fits))
    at, response = fits.components(rows), rows.response[:, None]
    if fits.family.discrete:
        # An error of variance v in η makes a rare count exp(v / 2) times as likely.
        reach = np.minimum(leverage / 2, -special.ndtri(LEAST_TAIL) * np.sqrt(leverage))
        at_most = fits.family.cdf(response, replace(at, predictors=at.predictors - reach))
        below = fits.family.cdf(response - 1, replace(at, predictors=at.predictors + reach))
    else:
        held = kept.size[:, :, None]
        spare = np.fmax(held - fits.coefficient_counts[:, :, None], 1)
        variances = at.variances * held / spare * (1 + leverage)
        df = 1 / (1 / spare + (0 if at.df is None else 1 / at.df))
        below = at_most = StudentT().cdf(response, replace(at, variances=variances, df=df))
    # A fit that broke down is no ground for leaving a row out.
    beyond = ((at_most < LEAST_TAIL) | (below > 1 - LEAST_TAIL)).all(axis=1)
    fitting = np.zeros_like(trimmed)
    np.put_along_axis(fitting, places, ~beyond, axis=1)
    return fitting & trimmed


# By a maximum's rank and a method: which samples have been fitted from there, and their fits.
Retried = dict[tuple[int, Method], tuple[Integers, Fits]]


@dataclass
class _Retry(Chain):
    """A `Chain` that refits some samples from a lower-ranked maximum of their search.

    Different methods need to retry different samples, but they build on the same ML and ridge fits.
    So the fits from each rank are remembered in `retried`, sample by sample.
    """

    members: Integers  # of the whole batch
    rank: int
    retried: Retried

    def fit(self, method: Method) -> Fits:
        key = (self.rank, method)
        if key not in self.retried:
            self.retried[key] = self.members, method.fit(self, self.rules)
        known, fits = self.retried[key]
        if (new := np.flatnonzero(~np.isin(self.members, known))).size:
            start, members = self.start and self.start[new], self.members[new]
            rest = replace(self, scaling=self.scaling[new], start=start, members=members)
            fits = Fits.concatenate([fits, method.fit(rest, self.rules)])
            known = np.concatenate([known, members])
            self.retried[key] = known, fits
        order = known.argsort()
        return fits[order[known.searchsorted(self.members, sorter=order)]]


def _first_sound_fit(
    chain: Chain, method: Method, maxima: Maxima, retried: Retried
) -> tuple[Fits, Integers]:
    """Fit the method from each sample's best start, and try lower-ranked starts where it fails.

    A fit that is spurious or breaks down is tried again from the next of the search's `maxima`.
    Returns the fits, and for each sample the rank of the maximum that was used.
    """

    def fault(fits: Fits, samples: Samples) -> Integers:
        # A plug-in's error is to be counted, not tried again.
        return np.where(fits.status == Status.PLUGIN_ERROR, Grade.SOUND, grade(fits, samples))

    members = np.arange(len(chain.samples))
    best, ranks = chain.fit(method)[members], np.zeros_like(members)
    faults = fault(best, chain.samples)
    tries = 1 if not method.retries else SEM_TRIES if chain.algorithm == "sem" else MAXIMA_KEPT
    for rank in range(1, min(tries, maxima.starts.shape[1])):
        unsound = np.flatnonzero((faults != Grade.SOUND) & (maxima.starts[:, rank] > 0))
        if not unsound.size:
            break
        scaling, start = chain.scaling[unsound], maxima.at(rank)[unsound]
        again = _Retry(
            scaling, chain.model, start, chain.algorithm, chain.rules, unsound, rank, retried
        )
        other = again.fit(method)
        new_faults = fault(other, again.samples)
        better = new_faults < faults[unsound]
        mended = unsound[better]
        best[mended], faults[mended], ranks[mended] = other[better], new_faults[better], rank
    return replace(best, agreeing_starts=maxima.starts[members, ranks]), ranks


def _report(
    chain: Chain, method: Method, maxima: Maxima, rank: int, fit: Fits, starts: int
) -> SearchReport:
    """Summarise one sample's search for starting values, to be shown to the user.

    `fit` is the chosen fit, which began at the maximum of this `rank`. Other maxima that are nearly
    as high are finished by the same method, to see whether they lead to different fits.
    """
    counts, grades, heights = maxima.starts[0], maxima.grades[0], maxima.fits.objective
    gaps = maxima.scores[0, rank] - maxima.scores[0]
    close = (grades == Grade.SOUND) & (counts > 0) & (gaps > 0) & (gaps < CLOSE)
    # On a flat likelihood, runs that the search left apart may still finish at one fit.
    found = [OtherMaximum(fit, 0.0, int(counts[rank]))]
    for other in np.flatnonzero(close)[:MOST_FINISHED]:
        finished = replace(chain, start=maxima.at(other)).fit(method)
        apart = [abs(known.fit.log_likelihood[0] - finished.log_likelihood[0]) for known in found]
        if min(apart) < SAME_MAXIMUM:
            same = int(np.argmin(apart))
            found[same] = found[same]._replace(starts=found[same].starts + int(counts[other]))
        else:
            found.append(OtherMaximum(finished, float(gaps[other]), int(counts[other])))
    # A likelihood that is not finite has risen without bound.
    higher = ~(heights < heights[rank] + SAME_MAXIMUM) & (np.arange(len(counts)) != rank)
    return SearchReport(
        starts,
        followed=int(counts.sum()),
        reached=found[0].starts,
        others=tuple(found[1 : MOST_SHOWN + 1]),
        spurious=int(counts[higher & (grades == Grade.SPURIOUS)].sum()),
        collapsed=int(counts[higher & (grades == Grade.FAILED)].sum()),
    )
