"""Throws seeded problems at the compiled solvers, and fails on a wrong answer or a hang."""

import argparse
import faulthandler
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pandas as pd

from tests.trust import books, portfolios, trees
from tests.trust.awkward import KINDS

FAMILIES = {**portfolios.FAMILIES, "books": books.trial, "trees": trees.trial}
TREE_SHARE = 5  # trees take every fifth batch of seeds, since their peer is ten times as slow
HANG_SECONDS, BATCH = 120, 25


def batch(job):
    family, kind, seeds = job
    outcomes = Counter()
    for seed in seeds:
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)  # which breaks the pool
        try:
            outcome = FAMILIES[family](kind, seed)
        except Exception as error:
            outcome = "WRONG"
            print(f"{family}, {kind}, seed {seed}: {error!r}", flush=True)
        if outcome == "refused":
            print(f"{family}, {kind}, seed {seed}: refused", flush=True)
        outcomes[outcome] += 1
    faulthandler.cancel_dump_traceback_later()
    return outcomes


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.trust.run", description=__doc__)
    parser.add_argument("--seeds", type=int, default=1250, help="for each family and kind")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--family", action="append", choices=FAMILIES)
    parser.add_argument("--kind", action="append", choices=KINDS)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    seeds = range(given.first, given.first + given.seeds)
    jobs = [
        (family, kind, seeds[start : start + BATCH])
        for start in range(0, len(seeds), BATCH)
        for family in given.family or FAMILIES
        for kind in given.kind or KINDS
        if family != "trees" or start % (TREE_SHARE * BATCH) == 0
    ]
    families, kinds = defaultdict(Counter), defaultdict(Counter)
    with ProcessPoolExecutor(given.workers, get_context("spawn")) as pool:
        for (family, kind, _), outcomes in zip(jobs, pool.map(batch, jobs), strict=True):
            families[family] += outcomes
            kinds[kind] += outcomes
    total = sum(kinds.values(), Counter())
    for counts in (families, {**kinds, "all": total}):
        print(pd.DataFrame(counts).T.fillna(0).astype(int).sort_index(axis=1).to_string(), end="\n\n")
    print(f"{total.total():,} problems, {total['WRONG']} wrong")
    return int(total["WRONG"] > 0)


if __name__ == "__main__":
    sys.exit(main())
