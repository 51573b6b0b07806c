"""The IEEE Reliability Test System: 24 buses, 32 units, 3405 MW against a peak of 2850 MW.

Figures from "IEEE Reliability Test System", IEEE Trans. Power Apparatus and Systems 98(6), 1979.
"""

from gridrisk import v1
from gridrisk_client.cases.built_in.ieee_load import ieee_load
from gridrisk_client.cases.built_in.network import Line, numbered_buses, numbered_lines

_LOW_VOLTAGE_LOADS_MW = (108, 97, 180, 74, 71, 136, 125, 171, 175, 195)
_HIGH_VOLTAGE_LOADS_MW = (0, 0, 265, 194, 317, 100, 0, 333, 181, 128, 0, 0, 0, 0)
# By size in MW: technology, hours to failure, hours to repair.
_UNIT_TYPES = {
    12: ("oil", 2940, 60),
    20: ("oil", 450, 50),
    50: ("hydro", 1980, 20),
    76: ("coal", 1960, 40),
    100: ("oil", 1200, 50),
    155: ("coal", 960, 40),
    197: ("oil", 950, 50),
    350: ("coal", 1150, 100),
    400: ("nuclear", 1100, 150),
}
# By bus: how many units of each size.
_STATIONS = {
    1: {20: 2, 76: 2},
    2: {20: 2, 76: 2},
    7: {100: 3},
    13: {197: 3},
    15: {12: 5, 155: 1},
    16: {155: 1},
    18: {400: 1},
    21: {400: 1},
    22: {50: 6},
    23: {155: 2, 350: 1},
}
_LINES: tuple[Line, ...] = (
    (1, 2, 0.0139, 175, 0.24, 16),
    (1, 3, 0.2112, 175, 0.51, 10),
    (1, 5, 0.0845, 175, 0.33, 10),
    (2, 4, 0.1267, 175, 0.39, 10),
    (2, 6, 0.192, 175, 0.48, 10),
    (3, 9, 0.119, 175, 0.38, 10),
    (3, 24, 0.0839, 400, 0.02, 768),
    (4, 9, 0.1037, 175, 0.36, 10),
    (5, 10, 0.0883, 175, 0.34, 10),
    (6, 10, 0.0605, 175, 0.33, 35),
    (7, 8, 0.0614, 175, 0.3, 10),
    (8, 9, 0.1651, 175, 0.44, 10),
    (8, 10, 0.1651, 175, 0.44, 10),
    (9, 11, 0.0839, 400, 0.02, 768),
    (9, 12, 0.0839, 400, 0.02, 768),
    (10, 11, 0.0839, 400, 0.02, 768),
    (10, 12, 0.0839, 400, 0.02, 768),
    (11, 13, 0.0476, 500, 0.4, 11),
    (11, 14, 0.0418, 500, 0.39, 11),
    (12, 13, 0.0476, 500, 0.4, 11),
    (12, 23, 0.0966, 500, 0.52, 11),
    (13, 23, 0.0865, 500, 0.49, 11),
    (14, 16, 0.0389, 500, 0.38, 11),
    (15, 16, 0.0173, 500, 0.33, 11),
    (15, 21, 0.049, 500, 0.41, 11),
    (15, 21, 0.049, 500, 0.41, 11),
    (15, 24, 0.0519, 500, 0.41, 11),
    (16, 17, 0.0259, 500, 0.35, 11),
    (16, 19, 0.0231, 500, 0.34, 11),
    (17, 18, 0.0144, 500, 0.32, 11),
    (17, 22, 0.1053, 500, 0.54, 11),
    (18, 21, 0.0259, 500, 0.35, 11),
    (18, 21, 0.0259, 500, 0.35, 11),
    (19, 20, 0.0396, 500, 0.38, 11),
    (19, 20, 0.0396, 500, 0.38, 11),
    (20, 23, 0.0216, 500, 0.34, 11),
    (20, 23, 0.0216, 500, 0.34, 11),
    (21, 22, 0.0678, 500, 0.45, 11),
)
# For AC flows, by bus and by line. The setpoints are those of MATPOWER's case24_ieee_rts.
# fmt: off
_LOADS_MVAR = (
    22, 20, 37, 15, 14, 28, 25, 35, 36, 40, 0, 0, 54, 39, 64, 20, 0, 68, 37, 26, 0, 0, 0, 0,
)
_RESISTANCES_PU = (
    0.0026, 0.0546, 0.0218, 0.0328, 0.0497, 0.0308, 0.0023, 0.0268, 0.0228, 0.0139, 0.0159, 0.0427, 0.0427,
    0.0023, 0.0023, 0.0023, 0.0023, 0.0061, 0.0054, 0.0061, 0.0124, 0.0111, 0.005, 0.0022, 0.0063, 0.0063,
    0.0067, 0.0033, 0.003, 0.0018, 0.0135, 0.0033, 0.0033, 0.0051, 0.0051, 0.0028, 0.0028, 0.0087,
)
_CHARGING_PU = (
    0.4611, 0.0572, 0.0229, 0.0343, 0.052, 0.0322, 0, 0.0281, 0.0239, 2.459, 0.0166, 0.0447, 0.0447, 0, 0,
    0, 0, 0.0999, 0.0879, 0.0999, 0.203, 0.1818, 0.0818, 0.0364, 0.103, 0.103, 0.1091, 0.0545, 0.0485,
    0.0303, 0.2212, 0.0545, 0.0545, 0.0833, 0.0833, 0.0455, 0.0455, 0.1424,
)
_SETPOINTS_PU = {
    1: 1.035, 2: 1.035, 7: 1.025, 13: 1.02, 14: 0.98, 15: 1.014, 16: 1.017, 18: 1.05, 21: 1.05, 22: 1.05,
    23: 1.05,
}
# fmt: on
_REACTORS_MVAR = {6: -100}


def rts79() -> v1.System:
    areas = ["138kV"] * len(_LOW_VOLTAGE_LOADS_MW) + ["230kV"] * len(_HIGH_VOLTAGE_LOADS_MW)
    system = v1.System(
        name="rts79",
        buses=numbered_buses(_LOW_VOLTAGE_LOADS_MW + _HIGH_VOLTAGE_LOADS_MW, areas),
        generators=[
            _unit(bus, size_mw, number)
            for bus, station in _STATIONS.items()
            for size_mw, count in station.items()
            for number in range(1, count + 1)
        ],
        branches=numbered_lines(_LINES),
        profiles=[ieee_load()],
    )
    for number, (bus, mvar) in enumerate(zip(system.buses, _LOADS_MVAR, strict=True), 1):
        setpoint_pu = _SETPOINTS_PU.get(number)
        shunt_mvar = _REACTORS_MVAR.get(number, 0)
        bus.MergeFrom(v1.Bus(load_mvar=mvar, shunt_mvar=shunt_mvar, voltage_setpoint_pu=setpoint_pu))
    for line, resistance_pu, charging_pu in zip(system.branches, _RESISTANCES_PU, _CHARGING_PU, strict=True):
        line.resistance_pu = resistance_pu
        line.charging_pu = charging_pu
    return system


def _unit(bus: int, size_mw: int, number: int) -> v1.Generator:
    technology, mttf_hours, mttr_hours = _UNIT_TYPES[size_mw]
    return v1.Generator(
        name=f"U{size_mw}_{bus}_{number}",
        bus=str(bus),
        technology=technology,
        capacity_mw=size_mw,
        outage=v1.Outage(mttf_hours=mttf_hours, mttr_hours=mttr_hours),
    )
