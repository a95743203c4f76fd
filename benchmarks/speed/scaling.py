"""How the engine's time grows, and how near it comes to the core's peak rate."""

from statistics import median

from benchmarks.speed.cases import WIDE, Case, other_case, papers_case, per_replicate
from benchmarks.speed.peak_rate import flops_per_row, peak_flops
from benchmarks.speed.timing import ROUNDS, Lines, ratio
from mixliu_cli.engine import METHODS


def peak() -> Lines:
    cases = [papers_case(60, 2000)]
    cases += [other_case(1000, 4, 100), *(other_case(d.n, d.p, 32, d.J) for d in WIDE)]
    rates = [[_rate(case) for case in cases] + [peak_flops()] for _ in range(ROUNDS)]
    for place, case in enumerate(cases):
        (_, n, q), (J,) = case.samples.design.shape, case.analysis.components
        share, top = median(r[place] / r[-1] for r in rates), median(r[-1] for r in rates)
        yield (
            f"share of the peak float64 rate, J = {J}, p = {q - 1}, n = {n:,}",
            f"{share:.0%} of {top / 1e9:.0f} GFLOP/s",
        )


def scaling() -> Lines:
    per_replicate(1)
    yield (
        "time at ten times the replicates",
        ratio(lambda: 10 * per_replicate(500), lambda: per_replicate(50), rounds=3),
    )
    for n, count in [(60, 100), (10_000, 1)]:
        larger, smaller = papers_case(10 * n, count), papers_case(n, 10 * count)
        yield (
            f"an iteration at n = {10 * n:,} against {n:,}",
            ratio(larger.per_iteration, smaller.per_iteration, "µs", rounds=15),
        )


def trimming() -> Lines:
    searched = papers_case(100, 1000).changed(start=None)
    for name in ("ml", "eb"):
        whole = searched.changed(method=METHODS[name]())
        trimmed = whole.changed(trim=0.1)
        trimmed.first(1).fit()
        yield f"{name} with a search, trimmed against not", ratio(trimmed.per_fit, whole.per_fit)


def _rate(case: Case) -> float:
    (_, n, q), (J,) = case.samples.design.shape, case.analysis.components
    return n * flops_per_row(J, q) / case.per_iteration()
