"""How far each way of sampling load and renewables is from the sequential answer, on RTS-GMLC."""

from gridrisk_client import v1
from tests.benchmarks.harness import Figure
from tests.support.systems import composite, rts_gmlc

WAYS = {
    "Same step": v1.CORRELATION_SAME_STEP,
    "Chain": v1.CORRELATION_CHAIN,
    "Independent": v1.CORRELATION_INDEPENDENT,
}


def against_sequential(service):
    def figure(name, result):
        eue, lolh = result.indices.eue_mwh, result.indices.lolh
        return Figure(
            f"{name}, {result.peak_load_mw:,.0f} MW peak",
            eue.value,
            "MWh",
            f"± {eue.standard_error:.2g} MWh; {lolh.value:.3g} ± {lolh.standard_error:.2g} h",
        )

    as_given, stressed = rts_gmlc(), rts_gmlc()
    stressed.peak_load_mw = 9400
    for system in (as_given, stressed):
        yield figure("Sequential", composite(service.client, system, "sequential", max_samples=8000))
        for name, way in WAYS.items():
            options = {"correlation": way}
            yield figure(name, composite(service.client, system, options=options, max_samples=3_000_000))


BENCHMARKS = [against_sequential]
