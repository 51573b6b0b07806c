"""Check a schedule against the wind, get a secure one, and check again.

python n1_dispatch_check.py [--server HOST:PORT]
"""

import argparse
from contextlib import nullcontext

from gridrisk_client import Client, local_server, read_case, v1


def check(client: Client, system: v1.System, title: str, schedule: v1.Schedule) -> None:
    result = client.evaluate(v1.Study(system=system, security_check=v1.SecurityCheckStudy(schedule=schedule)))
    security = result.message.security_check.security
    highest = max(each.value for each in security.insecurity_probability)
    print(f"{title}: {len(security.insecure_steps)} insecure hours; the highest risk is {highest:.3f}")
    if not security.secure:
        columns = ["step", "outage_name", "element_name", "power_mw", "loading_percent"]
        print(result.tables["worst"][columns].head(3).round(1).to_string(index=False), "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description="Check a schedule, and make it secure.")
    parser.add_argument("--server", help="default: one started in this process")
    server = parser.parse_args().server
    system = read_case("case30_wind").system
    with nullcontext(server) if server else local_server() as address, Client(address) as client:
        # A market's schedule: the cheapest for the forecast, with no thought of outages.
        everything = [
            v1.Component(kind=kind)
            for kind in (
                v1.COMPONENT_KIND_BRANCH,
                v1.COMPONENT_KIND_UNIT,
                v1.COMPONENT_KIND_FARM,
                v1.COMPONENT_KIND_LOAD,
            )
        ]
        careless = v1.DispatchStudy(criterion=v1.SecurityCriterion(excluded_outages=everything))
        market = client.evaluate(v1.Study(system=system, dispatch=careless)).message.dispatch.forecast_only
        check(client, system, f"Market schedule, cost {market.total_cost:.0f}", market.schedule)

        secure = client.evaluate(
            v1.Study(system=system, dispatch=v1.DispatchStudy())
        ).message.dispatch.dispatch
        check(client, system, f"Secure schedule, cost {secure.total_cost:.0f}", secure.schedule)


if __name__ == "__main__":
    main()
