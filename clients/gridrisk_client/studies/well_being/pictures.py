"""Well-being as pictures."""

from collections.abc import Iterator

from gridrisk import v1
from gridrisk_client.views.distributions import distribution_pictures
from gridrisk_client.views.pictures import Picture, bar_picture


def pictures(_: v1.Study, result: v1.WellBeingResult) -> Iterator[Picture]:
    states = {"Marginal": result.marginal.probability, "At risk": result.at_risk.probability}
    yield bar_picture(
        "Time that is not healthy",
        f"The system is healthy {result.healthy.probability.value:.4%} of the time.",
        "Probability",
        states,
    )
    yield from distribution_pictures({"Unhealthy hours": result.yearly.unhealthy_hours}, result.horizon)
