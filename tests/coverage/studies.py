"""Runs every sampled study on systems with unlike sources of risk, and sets its intervals beside the truth."""

import re
from dataclasses import dataclass
from itertools import chain

from scipy.optimize import brentq

from gridrisk import v1
from tests.support.mixed_risk import STEPS, exact_risk, mixed_case

WEIGHTED, PLAIN = {"importance_sampling": True}, {"importance_sampling": False}
SEQUENTIAL = v1.PLANNING_METHOD_SEQUENTIAL
# A loose target stops a run soon, which is when a rare source is likeliest to be missed.
TARGET = 0.1
FIRM_MW = 20


@dataclass(frozen=True)
class Outcome:
    study: str
    case: int
    figure: str
    estimate: v1.Estimate
    truth: float
    result: v1.StudyResult

    @property
    def is_covered(self):
        return self.estimate.ci95_low <= self.truth <= self.estimate.ci95_high

    @property
    def errors_out(self):
        """0 for a run that does not claim to have converged."""
        error = self.estimate.standard_error or (self.estimate.ci95_high - self.estimate.ci95_low) / 3.92
        return abs(self.estimate.value - self.truth) / error * self.result.run.converged

    def __str__(self):
        sources = " and ".join(mixed_case(self.case).sources)
        found = f"{self.estimate.value:.5g} ({self.estimate.ci95_low:.5g} to {self.estimate.ci95_high:.5g})"
        return f"{self.study}, case {self.case} ({sources}): {self.figure} is {found}, not {self.truth:.5g}"


def _indices(kind, risk):
    return lambda result: {
        name: (getattr(getattr(result, kind).indices, name), truth) for name, truth in risk.indices.items()
    }


def _estimating(case, risk):
    """Each study's name, system and request, and how to read its figures with their true values."""
    system, on_network = case.system(), bool(case.pocket_mw)
    kind = "composite" if on_network else "adequacy"
    coming = exact_risk(case.in_its_last_year(), from_all_in_service=True)
    step = int(coming.lolp.argmax())

    def ratings(result):
        figures = _indices("accreditation", risk)(result)
        if not (case.store or on_network):
            [gas] = [each for each in result.accreditation.resources if each.name == "gas"]
            figures["rating"] = (gas.rating, risk.gas_in_losses_mw.sum() / risk.lolp.sum() / gas.nameplate_mw)
        return figures

    def riskiest_step(result):
        return {
            "lolp": (result.outlook.steps[step].lolp, coming.lolp[step]),
            "shortfall": (result.outlook.steps[step].expected_shortfall_mw, coming.shortfall_mw[step]),
        }

    for name, options in (("weighted", WEIGHTED), ("plain", PLAIN)):
        yield f"{name} years", system, {kind: {"sequential": options}}, _indices(kind, risk)
        if not case.store:
            yield f"{name} states", system, {"composite": {"sampling": options}}, _indices("composite", risk)
        request = {"accreditation": {"method": SEQUENTIAL, "network": on_network, **options}}
        yield f"{name} accreditation", system, request, ratings
        request = {"outlook": {"method": v1.OUTLOOK_METHOD_SAMPLING, "network": on_network, **options}}
        yield f"{name} outlook", case.in_its_last_year().system(), request, riskiest_step

    # Well-being leaves out the network and common causes, and says so.
    if not (on_network or "cause" in case.parts):
        yield (
            "well-being",
            system,
            {"well_being": {"sequential": {}}},
            lambda result: {"at risk": (result.well_being.at_risk.probability, risk.lolp.sum() / STEPS)},
        )


def _searching(case, risk):
    """Likewise. Most are held to the system's own risk, at which it needs nothing more and nothing less."""
    system, on_network, own_mwh = case.system(), bool(case.pocket_mw), risk.indices["eue_mwh"]
    search = {"standard": {"eue_mwh": own_mwh}, "method": SEQUENTIAL, "network": {} if on_network else None}
    peak_mw = max(load_mw.max() for _, load_mw in case.years())
    yield (
        "reserve margin",
        system,
        {"reserve_margin": search},
        lambda result: {"peak": (result.reserve_margin.adequate_peak_load_mw, peak_mw)},
    )

    # The chain cannot follow a store at just any load.
    if not case.store:
        without = case.without("oil")
        elcc_mw = brentq(lambda mw: exact_risk(without.with_load(-mw)).indices["eue_mwh"] - own_mwh, 0, 100)
        request = search | {"resources": ["oil"], "network": {"load_bus": "bus"} if on_network else None}
        yield (
            "capacity value",
            system,
            {"capacity_value": request | {"method": v1.CAPACITY_VALUE_METHOD_SEQUENTIAL}},
            lambda result: {"elcc": (result.capacity_value.elcc_mw, elcc_mw)},
        )

    firm = {"name": "firm", "bus": "bus", "cost_per_mw_year": 1, "max_mw": 200}
    eue_mwh = exact_risk(case.with_load(-FIRM_MW)).indices["eue_mwh"]
    yield (
        "portfolio",
        system,
        {"portfolio": {"candidates": [firm], "eue_mwh": eue_mwh}},
        lambda result: {"cost": (result.portfolio.cost_per_year, FIRM_MW)},
    )

    request = search | {
        "standard": {"eue_mwh": 0.8 * own_mwh},
        "candidate": "oil",
        "peak_loads_mw": [peak_mw],
    }
    yield (
        "expansion",
        system,
        {"expansion": request},
        lambda result: {"index": (result.expansion.years[0].sampled_index_without, own_mwh)},
    )

    sizes_mw = {each.name: each.capacity_mw * each.units for each in system.generators}
    total_mw = sum(sizes_mw.values())
    request = {
        "resources": ["oil"],
        "penetrations": [sizes_mw["oil"] / total_mw],
        "mode": v1.SWEEP_MODE_HOLD,
        "standard": search["standard"],
        "composite" if on_network else "adequacy": {"sequential": WEIGHTED},
    }
    yield (
        "penetration sweep",
        system,
        {"penetration_sweep": request},
        lambda result: {"needed": (result.penetration_sweep.points[0].needed_mw, total_mw)},
    )


def outcomes(client, cases, only=""):
    """Of the studies whose names match a pattern."""
    for number in cases:
        case = mixed_case(number)
        risk = exact_risk(case)
        questions = chain(_estimating(case, risk), _searching(case, risk))
        for at, (study, system, request, read) in enumerate(questions):
            if re.search(only, study):
                target = TARGET / (10 if "reserve_margin" in request else 1)
                settings = {"seed": 100 * number + at, "target_coefficient_of_variation": target}
                result = client.evaluate(v1.Study(system=system, settings=settings, **request)).message
                for figure, (estimate, truth) in read(result).items():
                    yield Outcome(study, number, figure, estimate, truth, result)
