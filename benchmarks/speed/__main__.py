"""Run the named sections of the benchmark, or all. docs/performance.md gives the method."""

import argparse
import os
from time import perf_counter

from threadpoolctl import threadpool_limits

from benchmarks.speed.against_peers import families, peers, sparse
from benchmarks.speed.against_release import compiling, large_fits, release, summaries, wide
from benchmarks.speed.cases import papers_case
from benchmarks.speed.commands import memory, published, workers
from benchmarks.speed.scaling import peak, scaling, trimming
from mixliu_cli.errors import RunError

SECTIONS = {
    section.__name__: section
    for section in (
        release,
        wide,
        large_fits,
        summaries,
        peers,
        families,
        sparse,
        trimming,
        peak,
        workers,
        compiling,
        scaling,
        published,
        memory,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.speed", description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    names = parser.parse_args().sections or list(SECTIONS)
    if unknown := [name for name in names if name not in SECTIONS]:
        parser.error(f"there is no section '{unknown[0]}'; choose from {', '.join(SECTIONS)}")

    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    failed = []
    with threadpool_limits(1):
        papers_case(60, 100).fit()  # compiling is timed apart
        for name in names:
            began = perf_counter()
            try:
                for measure, result in SECTIONS[name]():
                    print(f"{measure:68}{result}", flush=True)
            except RunError as error:
                print(error)
                failed.append(name)
            print(f"[{name} took {perf_counter() - began:.0f} s]\n", flush=True)
    if failed:
        raise SystemExit(f"Failed: {', '.join(failed)}")


main()
