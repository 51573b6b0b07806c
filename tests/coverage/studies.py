"""Runs every sampled study on systems with unlike sources of risk, and sets its intervals beside the truth."""

from dataclasses import dataclass

from gridrisk import v1
from tests.support.mixed_risk import STEPS, exact_risk, mixed_case

WEIGHTED, PLAIN = {"importance_sampling": True}, {"importance_sampling": False}
SEQUENTIAL = v1.PLANNING_METHOD_SEQUENTIAL
# A loose target stops a run soon, which is when a rare source is likeliest to be missed.
TARGET = 0.1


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


def _questions(case):
    """Each study's name, system and request, and how to read its figures with their true values."""
    system, risk, on_network = case.system(), exact_risk(case), bool(case.pocket_mw)
    kind = "composite" if on_network else "adequacy"
    for name, options in (("weighted", WEIGHTED), ("plain", PLAIN)):
        yield f"{name} years", system, {kind: {"sequential": options}}, _indices(kind, risk)
        if not case.store:
            yield f"{name} states", system, {"composite": {"sampling": options}}, _indices("composite", risk)

        def ratings(result):
            figures = _indices("accreditation", risk)(result)
            if not (case.store or on_network):
                [gas] = [each for each in result.accreditation.resources if each.name == "gas"]
                figures["rating"] = (
                    gas.rating,
                    risk.gas_in_losses_mw.sum() / risk.lolp.sum() / gas.nameplate_mw,
                )
            return figures

        request = {"accreditation": {"method": SEQUENTIAL, "network": on_network, **options}}
        yield f"{name} accreditation", system, request, ratings

    # At its own risk, a system carries its own peak load.
    standard = {"eue_mwh": risk.indices["eue_mwh"]}
    search = {"standard": standard, "method": SEQUENTIAL, "network": {} if on_network else None}
    peak_mw = max(load_mw.max() for _, load_mw in case.years())
    yield (
        "reserve margin",
        system,
        {"reserve_margin": search},
        lambda result: {"peak": (result.reserve_margin.adequate_peak_load_mw, peak_mw)},
    )
    # Well-being leaves out the network and common causes, and says so.
    if not (on_network or "cause" in case.parts):
        yield (
            "well-being",
            system,
            {"well_being": {"sequential": {}}},
            lambda result: {"at risk": (result.well_being.at_risk.probability, risk.lolp.sum() / STEPS)},
        )

    coming = exact_risk(case.in_its_last_year(), from_all_in_service=True)
    step = int(coming.lolp.argmax())
    yield (
        "outlook",
        case.in_its_last_year().system(),
        {"outlook": {"method": v1.OUTLOOK_METHOD_SAMPLING, "network": on_network}},
        lambda result: {
            "lolp": (result.outlook.steps[step].lolp, coming.lolp[step]),
            "shortfall": (result.outlook.steps[step].expected_shortfall_mw, coming.shortfall_mw[step]),
        },
    )


def outcomes(client, cases, only=""):
    for number in cases:
        for at, (study, system, request, read) in enumerate(_questions(mixed_case(number))):
            if only in study:
                target = TARGET / (10 if "reserve_margin" in request else 1)
                settings = {"seed": 100 * number + at, "target_coefficient_of_variation": target}
                result = client.evaluate(v1.Study(system=system, settings=settings, **request)).message
                for figure, (estimate, truth) in read(result).items():
                    yield Outcome(study, number, figure, estimate, truth, result)
