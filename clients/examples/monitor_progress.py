"""Watch an estimate converge, as a monitor would.

python monitor_progress.py [CASE] [--server HOST:PORT] [--cov FRACTION]
"""

import argparse
import asyncio
from contextlib import nullcontext

from gridrisk_client import AsyncClient, Result, local_server, read_case, v1


async def monitor(address: str, study: v1.Study) -> None:
    async with AsyncClient(address) as client:
        async for update in client.stream(study):
            if isinstance(update, Result):
                print(update.tables["indices"].to_string())
                for warning in update.warnings:
                    print("warning:", warning)
            elif update.samples:
                eue = update.indices.eue_mwh
                print(
                    f"{update.samples:>10,} years: {eue.value:.5g} MWh unserved "
                    f"({eue.ci95_low:.5g} to {eue.ci95_high:.5g}), {update.remaining_seconds:.1f} s left"
                )
            else:
                print(v1.Stage.Name(update.stage))


def main() -> None:
    parser = argparse.ArgumentParser(description="Watch an estimate converge.")
    parser.add_argument("case", nargs="?", default="rts79")
    parser.add_argument("--server", help="default: one started in this process")
    parser.add_argument("--cov", type=float, default=0.003)
    arguments = parser.parse_args()
    study = v1.Study(
        system=read_case(arguments.case).system,
        settings=v1.RunSettings(
            target_coefficient_of_variation=arguments.cov, progress_interval_seconds=0.25
        ),
        adequacy=v1.AdequacyStudy(sequential=v1.AdequacySequential()),
    )
    with nullcontext(arguments.server) if arguments.server else local_server() as address:
        asyncio.run(monitor(address, study))


if __name__ == "__main__":
    main()
