"""A day on the IEEE 30-bus network, with costs and a wind farm at bus 22, for day-ahead studies.

The network is that of Alsac and Stott (1974) and the units those of Ferrero et al. (1997), with the
figures of MATPOWER's case30. The farm's place is from Vrakopoulou et al. (2013). Its
size and wind, and the day's load, are made up so that the wind matters to security.
"""

from gridrisk import v1
from gridrisk_client.cases.built_in.ieee_load import WINTER
from gridrisk_client.cases.built_in.network import numbered_buses

# fmt: off
_LOADS_MW = (
    0, 21.7, 2.4, 7.6, 0, 0, 22.8, 30, 0, 5.8, 0, 11.2, 0, 6.2, 8.2,
    3.5, 9, 3.2, 9.5, 2.2, 17.5, 0, 3.2, 8.7, 0, 3.5, 0, 0, 2.4, 10.6,
)
_AREAS = "111111111312222222223323333133"
# From bus, to bus, reactance in pu, rating in MW.
_LINES = (
    (1, 2, 0.06, 130), (1, 3, 0.19, 130), (2, 4, 0.17, 65), (3, 4, 0.04, 130),
    (2, 5, 0.2, 130), (2, 6, 0.18, 65), (4, 6, 0.04, 90), (5, 7, 0.12, 70),
    (6, 7, 0.08, 130), (6, 8, 0.04, 32), (6, 9, 0.21, 65), (6, 10, 0.56, 32),
    (9, 11, 0.21, 65), (9, 10, 0.11, 65), (4, 12, 0.26, 65), (12, 13, 0.14, 65),
    (12, 14, 0.26, 32), (12, 15, 0.13, 32), (12, 16, 0.2, 32), (14, 15, 0.2, 16),
    (16, 17, 0.19, 16), (15, 18, 0.22, 16), (18, 19, 0.13, 16), (19, 20, 0.07, 32),
    (10, 20, 0.21, 32), (10, 17, 0.08, 32), (10, 21, 0.07, 32), (10, 22, 0.15, 32),
    (21, 22, 0.02, 32), (15, 23, 0.2, 16), (22, 24, 0.18, 16), (23, 24, 0.27, 16),
    (24, 25, 0.33, 16), (25, 26, 0.38, 16), (25, 27, 0.21, 16), (28, 27, 0.4, 65),
    (27, 29, 0.42, 16), (27, 30, 0.6, 16), (29, 30, 0.45, 16), (8, 28, 0.2, 32),
    (6, 28, 0.06, 32),
)
# fmt: on
# Bus, MW, cost per MWh, cost per MW squared and hour.
_UNITS = (
    (1, 80, 2, 0.02),
    (2, 80, 1.75, 0.0175),
    (22, 50, 1, 0.0625),
    (27, 55, 3.25, 0.00834),
    (23, 30, 3, 0.025),
    (13, 40, 3, 0.025),
)
_PEAK_SHARE = 0.9


def case30_wind() -> v1.System:
    units = [
        v1.Generator(
            name=f"G{bus}",
            bus=str(bus),
            technology="thermal",
            capacity_mw=mw,
            cost_per_mwh=linear,
            cost_per_mw2h=square,
        )
        for bus, mw, linear, square in _UNITS
    ]
    # The turbines' outages are those of Wangdee, Billinton and Li (2013).
    outage = v1.Outage(failures_per_year=2, mttr_hours=44)
    farm = v1.Generator(
        name="wind", bus="22", technology="wind", capacity_mw=1.75, units=20, profile="wind", outage=outage
    )
    site = v1.WindSite(
        profile="wind",
        speed_unit=v1.SPEED_UNIT_KILOMETRES_PER_HOUR,
        built_in=v1.BUILT_IN_SITE_REGINA,
        mean_speeds=[36],
        recent_speeds=[38],
    )
    return v1.System(
        name="case30_wind",
        buses=numbered_buses(_LOADS_MW, _AREAS),
        generators=[*units, farm],
        branches=[
            v1.Branch(
                name=f"L{one}-{other}", from_bus=str(one), to_bus=str(other), reactance_pu=x, rating_mw=mw
            )
            for one, other, x, mw in _LINES
        ],
        profiles=[v1.Profile(name="load", values=[_PEAK_SHARE * percent / 100 for percent in WINTER[0]])],
        renewable_models=[v1.RenewableModel(name="wind", arma=v1.ArmaWind(sites=[site]))],
    )
