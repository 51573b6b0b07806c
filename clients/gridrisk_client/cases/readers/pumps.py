"""Units that must take power, which network files write as generators with a negative greatest output."""

from gridrisk import v1

PUMP_REMARK = "these units must take power, and the least that they take counts as load at their buses"


def move_to_load(generator: v1.Generator, bus: v1.Bus) -> bool:
    """Leaves the generator what it may take beyond that, at the same costs. True if anything is left."""
    most_mw = generator.capacity_mw
    bus.load_mw -= most_mw
    generator.capacity_mw = 0
    generator.min_mw = generator.min_mw - most_mw
    if generator.HasField("setpoint_mw"):
        generator.setpoint_mw -= most_mw
    generator.no_load_cost_per_hour += most_mw * (generator.cost_per_mwh + most_mw * generator.cost_per_mw2h)
    generator.cost_per_mwh += 2 * most_mw * generator.cost_per_mw2h
    for point in generator.cost_curve:
        point.output_mw -= most_mw
    return bool(
        generator.min_mw
        or generator.no_load_cost_per_hour
        or any(point.cost_per_hour for point in generator.cost_curve)
        or is_in_own_dispatch(generator, bus)
    )


def is_in_own_dispatch(generator: v1.Generator, bus: v1.Bus) -> bool:
    """Whether the network's own power flow would change without it."""
    gives_mvar = generator.setpoint_mvar and not bus.HasField("voltage_setpoint_pu")
    return bool(generator.setpoint_mw or generator.is_slack or gives_mvar)
