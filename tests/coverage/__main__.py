"""python -m tests.coverage CASES [PATTERN] prints how often each sampled study's intervals hold the truth."""

import sys
from collections import defaultdict
from itertools import chain

from gridrisk_client import Client
from tests.coverage.studies import outcomes
from tests.support.processes import Replica

LEAST_COVERED, MOST_ERRORS_OUT = 0.92, 5
# These run on every second system.
SLOWEST = "capacity value|portfolio|penetration sweep"


def _outcomes_of(client, case, only):
    return outcomes(client, [case], f"^(?!{SLOWEST}).*({only})" if case % 2 else only)


def main(cases, only=""):
    by_study = defaultdict(list)
    with Replica("--threads", 2) as replica, Client(replica.address) as client:
        for each in chain.from_iterable(_outcomes_of(client, case, only) for case in range(int(cases))):
            by_study[each.study].append((each.is_covered, each.errors_out))
            if each.errors_out > MOST_ERRORS_OUT:
                print(each, flush=True)
    print("| Study | Intervals | Cover the truth | Most standard errors out |\n|---|---|---|---|")
    missed = False
    for study, found in sorted(by_study.items()):
        covered, worst = sum(each for each, _ in found) / len(found), max(each for _, each in found)
        print(f"| {study.capitalize()} | {len(found):,} | {covered:.1%} | {worst:.1f} |")
        missed |= covered < LEAST_COVERED or worst > MOST_ERRORS_OUT
    return bool(missed)


sys.exit(main(*sys.argv[1:]))
