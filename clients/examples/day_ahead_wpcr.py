"""Commit a wind farm for each hour of tomorrow, then revise the next hours from measured speeds.

python day_ahead_wpcr.py [--server HOST:PORT] [--risk FRACTION]
"""

import argparse
from contextlib import nullcontext

from gridrisk_client import Client, local_server, read_case, v1


def day_ahead(client: Client, risk: float) -> None:
    system = read_case("case30_wind").system
    # At noon, tomorrow is 12 hours off, and the present wind says almost nothing about it.
    system.horizon.first_lead_hours = 12
    # A site that is windiest in the afternoon, in km/h by hour of the day.
    system.renewable_models[0].arma.sites[0].mean_speeds[:] = [32] * 8 + [36] * 4 + [41] * 6 + [35] * 6
    request = v1.WpcrStudy(risks=[risk], method=v1.WPCR_METHOD_NORMAL)
    table = client.evaluate(v1.Study(system=system, wpcr=request)).tables["commitments"]
    table.insert(0, "hour_of_day", table.lead_hours - 12)
    print(f"Tomorrow's commitments at a risk of {risk}")
    print(table[["hour_of_day", "committed_mw", "committed_fraction"]].round(3).to_string(index=False))


def intraday(client: Client, risk: float) -> None:
    system = read_case("case30_wind").system
    system.renewable_models[0].arma.sites[0].recent_speeds[:] = [37, 41, 44]
    request = v1.WpcrStudy(lead_hours=[1, 2, 3, 4], risks=[risk], present_power_shares=[1])
    result = client.evaluate(v1.Study(system=system, wpcr=request))
    table = result.tables["commitments"][["lead_hours", "committed_mw"]]
    table = table.assign(risk_of_persistence=result.tables["commitment_risks"].shortfall_probability)
    print(f"\nThe update, with {result.message.wpcr.present_power_mw:.1f} MW blowing now")
    print(table.round(3).to_string(index=False))


def main() -> None:
    parser = argparse.ArgumentParser(description="Day-ahead and intraday wind commitments.")
    parser.add_argument("--server", help="default: one started in this process")
    parser.add_argument("--risk", type=float, default=0.2)
    arguments = parser.parse_args()
    with (
        nullcontext(arguments.server) if arguments.server else local_server() as address,
        Client(address) as client,
    ):
        day_ahead(client, arguments.risk)
        intraday(client, arguments.risk)


if __name__ == "__main__":
    main()
