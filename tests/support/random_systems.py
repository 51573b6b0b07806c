"""Small random systems that use every feature of the model, and that brute force can still solve."""

import numpy as np

from gridrisk import v1
from tests.support.systems import one_bus, unit


def random_system(seed, *, varying_rates=False, decimals=1, steps=None):
    rng = np.random.default_rng(seed)
    steps = steps or int(rng.choice([1, 2, 7, 50, 130]))
    step_minutes = int(rng.choice([15, 60, 60, 180, 1440]))
    years = ["dry", "wet"] if rng.random() < 0.4 else []

    def series(low, high, hold=1):
        def one():
            return np.repeat(rng.uniform(low, high, steps).round(2), hold)[:steps]

        return {year: one() for year in years} if years and rng.random() < 0.7 else one()

    generators, maintenance, states = [], [], 1
    while states <= 16 and len(generators) < 6:
        name, capacity_mw = f"g{len(generators)}", round(rng.uniform(5, 40), decimals)
        generator = unit(
            name,
            capacity_mw,
            units=int(rng.choice([1, 1, 2])),
            technology=rng.choice(["coal", "wind"]),
        )
        generator.profile = "sun" if rng.random() < 0.3 else ""
        generator.capacity_profile = "season" if rng.random() < 0.3 else ""
        if rng.random() < 0.85:
            generator.outage.forced_outage_rate = rng.uniform(0.02, 0.3)
            generator.outage.mttr_hours = rng.uniform(0.5, 12) * step_minutes / 60
            if varying_rates and rng.random() < 0.6:
                generator.outage.rate_profile = rng.choice(["storm", "season"])
            elif rng.random() < 0.25:
                generator.derated_states.add(
                    available_mw=capacity_mw * rng.choice([0.25, 0.5]),
                    probability=rng.uniform(0.05, 0.3),
                    mean_duration_hours=rng.uniform(0.5, 12) * step_minutes / 60,
                )
            states *= (2 + len(generator.derated_states)) ** generator.units
        for _ in range(rng.choice([0, 0, 1, 2])):
            start, length = (rng.integers(steps), rng.integers(1, steps // 3 + 2)) * np.array(
                step_minutes / 60
            )
            part = 1 if rng.random() < 0.5 else None
            maintenance.append(
                v1.MaintenanceWindow(generator=name, offset_hours=start, duration_hours=length, units=part)
            )
        generators.append(generator)

    installed_mw = sum(each.capacity_mw * each.units for each in generators)
    system = one_bus(
        series(0.1 * installed_mw, 0.7 * installed_mw),
        *generators,
        profiles={"sun": series(0, 1), "season": series(0.6, 1.1, hold=45), "storm": series(0, 3)},
        horizon=v1.Horizon(step_minutes=step_minutes),
        maintenance=maintenance,
        weather_years=[
            v1.WeatherYear(name=year, probability=chance)
            for year, chance in zip(years, (0.3, 0.7), strict=False)
        ],
    )
    if rng.random() < 0.3:
        system.load_uncertainty.standard_deviation_fraction = 0.07
    for technology in sorted({each.technology for each in generators}):
        if rng.random() < 0.25:
            error = system.output_uncertainties.add(technology=technology).uncertainty
            error.standard_deviation_fraction = 0.2
            error.levels.add(standard_deviations=-1.5, probability=0.25)
            error.levels.add(standard_deviations=0.5, probability=0.75)
    return system
