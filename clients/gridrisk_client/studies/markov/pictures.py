"""A Markov study as pictures."""

from collections.abc import Iterator
from typing import Any

from gridrisk import v1
from gridrisk_client.views.pictures import BLUE, Picture, bar_picture, log_scale


def pictures(_: v1.Study, result: v1.MarkovResult) -> Iterator[Picture]:
    causes = {
        field.name.replace("_", " ").capitalize(): each
        for field, each in result.causes.ListFields()
        if each.value
    }
    if causes:
        yield bar_picture(
            "Causes", "The probability of each kind of failure that was seen.", "Probability", causes
        )

    def draw(axes: Any) -> None:
        distances = result.convergence.distances
        axes.plot(range(1, len(distances) + 1), distances, color=BLUE, marker="o" * (len(distances) < 30))
        axes.set(xlabel="Steps", ylabel="Distance from the steady state")
        log_scale(axes, distances)

    if result.HasField("convergence"):
        yield Picture("The chain's convergence", "From the scenario with the highest net load.", draw)
