"""Check a market's schedule against contingencies and the wind, fix it, and check the fix.

python n1_dispatch_check.py [--server HOST:PORT]
"""

import argparse
from contextlib import nullcontext

from gridrisk_client import Client, local_server, read_case, v1

KINDS = (v1.COMPONENT_KIND_BRANCH, v1.COMPONENT_KIND_UNIT, v1.COMPONENT_KIND_FARM, v1.COMPONENT_KIND_LOAD)


def market_schedule(client: Client, system: v1.System) -> v1.Schedule:
    """The cheapest for the forecast, with no thought of contingencies."""
    careless = v1.SecurityCriterion(excluded_outages=[v1.Component(kind=kind) for kind in KINDS])
    result = client.evaluate(v1.Study(system=system, dispatch=v1.DispatchStudy(criterion=careless)))
    return result.message.dispatch.forecast_only.schedule


def main() -> None:
    parser = argparse.ArgumentParser(description="Check a schedule, and make it secure.")
    parser.add_argument("--server", help="default: one started in this process")
    server = parser.parse_args().server
    system = read_case("case30_wind").system
    settings = v1.RunSettings(seed=1)
    with nullcontext(server) if server else local_server() as address, Client(address) as client:
        request = v1.CheckStudy(schedule=market_schedule(client, system))
        market = client.evaluate(v1.Study(system=system, settings=settings, check=request))
        print(f"Market schedule. {market.answer}")
        columns = ["step", "contingency", "element_name", "power_mw", "loading_percent"]
        print(market.tables["violations"][columns].head(3).round(1).to_string(index=False), "\n")

        request.fix.SetInParent()
        fixed = client.evaluate(v1.Study(system=system, settings=settings, check=request))
        print(f"Fix. {fixed.answer}")
        columns = ["step", "resource_name", "from_mw", "to_mw", "reason_contingency", "reason_element_name"]
        print(fixed.tables["instructions"][columns].head(3).round(1).to_string(index=False), "\n")

        request = v1.CheckStudy(schedule=fixed.message.check.fix.schedule)
        again = client.evaluate(v1.Study(system=system, settings=settings, check=request))
        print(f"Fixed schedule. {again.answer}")


if __name__ == "__main__":
    main()
