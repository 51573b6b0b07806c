"""Wind scenarios as text."""

from collections.abc import Iterator
from statistics import fmean

import numpy as np

from gridrisk import v1
from gridrisk_client.views.answers import short
from gridrisk_client.views.sections import Section, TextTable
from gridrisk_client.views.text import number
from gridrisk_client.views.wind import fit_sections


def answer(result: v1.ScenarioResult) -> str:
    mean_mw = fmean(sum(fmean(farm.power_mw) for farm in each.farms) for each in result.scenarios)
    return f"In {len(result.scenarios)} scenarios, the farms give {short(mean_mw, 2)} MW on average."


def sections(study: v1.Study, result: v1.ScenarioResult) -> Iterator[Section]:
    power_mw = np.array([[np.array(farm.power_mw) for farm in each.farms] for each in result.scenarios])
    yield f"{len(power_mw)} scenarios of {power_mw.shape[2]} steps\n--save or --json gives them all."
    yield from fit_sections(result.fitted_sites)
    rows = [
        [farm.name, *(number(value, 4) for value in (values.mean(), *np.quantile(values, [0.05, 0.5, 0.95])))]
        for farm, values in zip(result.scenarios[0].farms, power_mw.swapaxes(0, 1), strict=True)
    ]
    yield TextTable(("Farm", "Mean, MW", "5%", "50%", "95%"), rows)
