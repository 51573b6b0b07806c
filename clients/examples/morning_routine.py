"""An operator's morning: check tomorrow's schedule for N-1, and find the hours at risk and the reserve to
add.

python morning_routine.py [CASE SCHEDULE [COMMITMENT]] [--out GENERATOR]... [--server HOST:PORT]

Without files it makes up a day: the peak of RTS-79, with its small oil units off.
"""

import argparse
from contextlib import nullcontext

from gridrisk_client import Client, local_server, read_case, read_commitment, read_schedule, v1

RISK = 0.001
LEAD_HOURS = 14  # from now to the start of tomorrow
LOAD_ERROR = v1.LoadError(standard_deviation_fraction=0.02)


def made_up_day(client: Client) -> tuple[v1.System, v1.Schedule, list[v1.UnitsOn]]:
    system = read_case("rts79").window(8425, 24).system
    for each in system.generators:
        each.cost_per_mwh = {"hydro": 1, "nuclear": 5, "coal": 15, "oil": 45}[each.technology]
    units_on = [
        v1.UnitsOn(generator=each.name, units=[0]) for each in system.generators if each.capacity_mw <= 20
    ]
    lines = v1.SecurityCriterion(outages=[v1.Component(kind=v1.COMPONENT_KIND_BRANCH)], units_on=units_on)
    found = client.evaluate(v1.Study(system=system, dispatch=v1.DispatchStudy(criterion=lines)))
    return system, found.message.dispatch.dispatch.schedule, units_on


def check(
    client: Client, system: v1.System, schedule: v1.Schedule, units_on: list[v1.UnitsOn], out: list[str]
) -> None:
    running = [each for each in units_on if each.generator not in out]
    for each in schedule.generators:
        if each.name in out:
            running.append(v1.UnitsOn(generator=each.name, units=[0]))
            if any(each.power_mw):
                print(f"The schedule counts on {each.name}, which is out. It is checked without it.")
                each.power_mw[:] = [0.0] * len(each.power_mw)
    criterion = v1.SecurityCriterion(units_on=running, with_storage=bool(schedule.stores))
    result = client.evaluate(
        v1.Study(system=system, security_check=v1.SecurityCheckStudy(criterion=criterion, schedule=schedule))
    )
    security = result.message.security_check.security
    insecure = len(security.insecure_steps)
    broken = len(security.broken_over_time)
    print(f"N-1: {insecure} insecure hours, {broken} broken ramps or energy limits")
    if security.worst:
        worst = result.tables["worst"]
        worst["hour"] = 1 + worst["step"] * result.message.security_check.horizon.step_minutes / 60
        print(
            worst[["hour", "outage_name", "element_name", "excess_mw"]]
            .head(3)
            .round(1)
            .to_string(index=False)
        )


def look_ahead(client: Client, system: v1.System, units_on: list[v1.UnitsOn], out: list[str]) -> None:
    outages = [v1.PresentOutage(generator=name) for name in out]
    request = v1.OutlookStudy(present_outages=outages, units_on=units_on, load_error=LOAD_ERROR, risk=RISK)
    outlook = client.evaluate(v1.Study(system=system, outlook=request)).message.outlook
    print(f"\nOutlook: {len(outlook.steps_above_risk)} hours above a risk of {RISK}")
    for at in outlook.steps_above_risk:
        step = outlook.steps[at]
        hour = 1 + at * outlook.horizon.step_minutes / 60
        print(f"Hour {hour:g}: risk {step.lolp.value:.4f}, add {step.further_reserve_mw.value:.0f} MW")


def main() -> None:
    parser = argparse.ArgumentParser(description="Check tomorrow's schedule, and its risk.")
    for name in ("case", "schedule", "commitment"):
        parser.add_argument(name, nargs="?")
    parser.add_argument("--out", action="append", default=[], help="a generator that is out now")
    parser.add_argument("--server", help="default: one started in this process")
    given = parser.parse_args()
    if given.case and not given.schedule:
        parser.error("a case needs its schedule")
    with nullcontext(given.server) if given.server else local_server() as address, Client(address) as client:
        if given.case:
            case = read_case(given.case)
            system = case.system
            schedule = read_schedule(given.schedule, case)
            units_on = read_commitment(given.commitment, case) if given.commitment else []
        else:
            system, schedule, units_on = made_up_day(client)
        system.horizon.first_lead_hours = LEAD_HOURS
        check(client, system, schedule, units_on, given.out)
        look_ahead(client, system, units_on, given.out)


if __name__ == "__main__":
    main()
