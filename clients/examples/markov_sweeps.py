"""Repeat the comparisons of Hong et al. (tables 5 to 9) on RTS-GMLC.

python markov_sweeps.py RTS_GMLC_FOLDER [--server HOST:PORT] [--samples N]
"""

import argparse
from contextlib import nullcontext
from typing import Any

from gridrisk_client import Client, local_server, read_rts_gmlc, v1

# As published the system almost never fails, so its load is raised.
PEAK_MW = 9800


def variant(base: v1.System, renewable_share: float = 1, battery_mw: float = 0) -> v1.System:
    system = v1.System(peak_load_mw=PEAK_MW)
    system.MergeFrom(base)
    for generator in system.generators:
        if generator.technology in ("pv", "rtpv", "wind"):
            generator.capacity_mw *= renewable_share
    if battery_mw:
        system.storage.add(
            name="battery", bus="313", power_mw=battery_mw, energy_mwh=4 * battery_mw, charge_efficiency=0.85
        )
    return system


def main() -> None:
    parser = argparse.ArgumentParser(description="Sweeps of a Markov study.")
    parser.add_argument("folder")
    parser.add_argument("--server", help="default: one started in this process")
    parser.add_argument("--samples", type=int, default=300)
    arguments = parser.parse_args()
    base = read_rts_gmlc(arguments.folder, thermal_and_renewables=True).system
    settings = v1.RunSettings(seed=1, max_samples=arguments.samples)
    with (
        nullcontext(arguments.server) if arguments.server else local_server() as address,
        Client(address) as client,
    ):

        def show(label: str, system: v1.System, **request: Any) -> None:
            study = v1.Study(
                system=system,
                settings=settings,
                markov=v1.MarkovStudy(**{"chain": v1.MARKOV_CHAIN_JOINT, **request}),
            )
            result = client.evaluate(study).message
            lolh = result.markov.indices.lolh
            print(
                f"{label:34}{lolh.value:8.2f} h ({lolh.ci95_low:.2f} to {lolh.ci95_high:.2f}) "
                f"{result.run.elapsed_seconds:6.1f} s"
            )

        hourly = v1.MARKOV_CHAIN_CHRONOLOGICAL
        show(
            "Hour by hour, power balance", variant(base), chain=hourly, power_flow=v1.POWER_FLOW_MODEL_BALANCE
        )
        show("Hour by hour, AC", variant(base), chain=hourly)
        show("Independent chains, AC", variant(base), chain=v1.MARKOV_CHAIN_INDEPENDENT)
        for states in (9, 15, 25):
            show(f"Joint chain, AC, {states} load states", variant(base), load_states=states)
        for share in (0.5, 0.75):
            show(f"  with {share:.0%} of the renewables", variant(base, renewable_share=share))
        for battery_mw in (150, 300, 450):
            show(f"  with a battery of {battery_mw} MW", variant(base, battery_mw=battery_mw))


if __name__ == "__main__":
    main()
