"""python -m tests.benchmarks [FAMILY ...] prints each figure beside its target."""

import importlib
import sys

from tests.benchmarks.harness import describe_machine, served

FAMILIES = [
    "adequacy",
    "dispatch",
    "check",
    "outlook",
    "wind",
    "composite",
    "zones",
    "importance",
    "correlation",
    "planning",
    "markov",
    "service",
    "growth",
    "large",
    "reading",
]


def main():
    print(describe_machine(), "\n\n| Benchmark | Measured | Target | Met | From |\n|---|---|---|---|---|")
    missed = 0
    for family in sys.argv[1:] or FAMILIES:
        for benchmark in importlib.import_module(f"tests.benchmarks.{family}").BENCHMARKS:
            with served() as service:
                for figure in benchmark(service):
                    print(figure.row(), flush=True)
                    missed += not figure.is_met
    return bool(missed)


sys.exit(main())
