"""A cheap unit behind parallel lines and a dear one at the load, and short ways to check them."""

from gridrisk import v1
from tests.support.plain_check import series


def two_buses(load_mw, *, lines=2, rating_mw=100, capacity_mw=300, steps=1, **line):
    ends = {"from_bus": "A", "to_bus": "B", "reactance_pu": 0.1}
    return v1.System(
        horizon={"steps": steps},
        buses=[{"name": "A"}, {"name": "B", "load_mw": load_mw}],
        generators=[
            {"name": "g1", "bus": "A", "capacity_mw": capacity_mw, "cost_per_mwh": 10},
            {"name": "g2", "bus": "B", "capacity_mw": capacity_mw, "cost_per_mwh": 50},
        ],
        branches=[{"name": f"L{at + 1}", "rating_mw": rating_mw, **ends, **line} for at in range(lines)],
    )


def check(client, system, generators=None, *, links=None, stores=None, settings=None, **fields):
    if generators:
        parts = {"generators": generators, "links": links, "stores": stores}
        fields["schedule"] = {name: series(**each or {}) for name, each in parts.items()}
    return client.evaluate(v1.Study(system=system, check=v1.CheckStudy(**fields), settings=settings))


def found(result):
    """Each violation's flow and limit, by its contingency and element."""
    return {
        (each.contingency, each.element.name): (round(each.power_mw, 4), each.limit_mw)
        for each in result.message.check.violations
    }


def lost(result):
    return {each.contingency: round(each.lost_load_mw, 4) for each in result.message.check.lost_load}
