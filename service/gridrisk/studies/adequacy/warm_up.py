"""Tiny studies that compile this study's kernels."""

from gridrisk import v1


def warm_ups() -> list[v1.Study]:
    outage = v1.Outage(forced_outage_rate=0.1, mttr_hours=2)
    system = v1.System(
        horizon=v1.Horizon(steps=2),
        buses=[v1.Bus(name="bus", load_mw=1)],
        generators=[v1.Generator(name="unit", bus="bus", capacity_mw=2, outage=outage)],
    )
    return [
        v1.Study(system=system, settings=v1.RunSettings(max_samples=1), adequacy=method)
        for method in (
            v1.AdequacyStudy(exact=v1.AdequacyExact()),
            v1.AdequacyStudy(sequential=v1.AdequacySequential()),
            v1.AdequacyStudy(sampling=v1.AdequacySampling()),
        )
    ]
