"""pypowsybl's view of a MATPOWER file, read without gridrisk."""

import logging
import tempfile
from pathlib import Path

import numpy as np
import pypowsybl
from matpowercaseframes import CaseFrames
from scipy.io import savemat


def matpower_tables(path):
    frames = CaseFrames(str(path))
    tables = {name: getattr(frames, name).to_numpy(float) for name in ("bus", "gen", "branch")}
    return {"version": "2", "baseMVA": float(frames.baseMVA), **tables}


def _in_order(names, buses, statuses):
    """They are such as LINE-1-2, and LINE-1-2#0 for the next on the same buses."""
    by_buses = {}
    for name in sorted(names, key=lambda name: int(name.partition("#")[2] or -1)):
        by_buses.setdefault(tuple(map(float, name.partition("#")[0].split("-")[1:])), []).append(name)
    found = [by_buses[tuple(row)].pop(0) for row in buses]
    return [name for name, status in zip(found, statuses, strict=True) if status]


class PowsyblCase:
    """The slack is shared by capacity, and reactive limits hold."""

    def __init__(self, path):
        logging.getLogger("powsybl").setLevel(logging.ERROR)
        self.tables = matpower_tables(path)
        with tempfile.TemporaryDirectory() as folder:
            savemat(file := Path(folder, "case.mat"), {"mpc": self.tables})
            self.network = pypowsybl.network.load(file, {"matpower.import.ignore-base-voltage": "true"})
        # Its names, in the order of the file's rows that are in service.
        branch, gen = self.tables["branch"], self.tables["gen"]
        self.branches = _in_order(self.network.get_branches().index, branch[:, :2], branch[:, 10])
        self.units = _in_order(self.network.get_generators(attributes=[]).index, gen[:, :1], gen[:, 7])
        self.parameters = pypowsybl.loadflow.Parameters(
            voltage_init_mode=pypowsybl.loadflow.VoltageInitMode.DC_VALUES,
            balance_type=pypowsybl.loadflow.BalanceType.PROPORTIONAL_TO_GENERATION_P_MAX,
            provider_parameters={
                "slackBusPMaxMismatch": "0.001",
                "newtonRaphsonConvEpsPerEq": "1e-7",
                "maxOuterLoopIterations": "60",
                "reactiveRangeCheckMode": "MAX",
                "generatorsWithZeroMwTargetAreNotStarted": "false",
                "plausibleActivePowerLimit": "1e6",
            },
        )

    def analyse(self, lost, *, is_monitored=True, dc=False, parameters=None):
        analysis = pypowsybl.security.create_analysis()
        analysis.add_single_element_contingencies(lost)
        if is_monitored:
            levels = list(self.network.get_voltage_levels().index)
            analysis.add_monitored_elements(branch_ids=self.branches, voltage_level_ids=levels)
        return (analysis.run_dc if dc else analysis.run_ac)(self.network, parameters or self.parameters)

    def solutions(self, lost):
        """By contingency, with "" for none: each branch's MVA at its more loaded end, and each bus's voltage."""
        result = self.analyse(lost)
        flows, buses = result.branch_results, result.bus_results
        mva = np.maximum(np.hypot(flows.p1, flows.q1), np.hypot(flows.p2, flows.q2)).droplevel(1)
        voltages = buses.v_mag.droplevel([1, 2])
        numbers = [f"BUS-{each:.0f}" for each in self.tables["bus"][:, 0]]
        solved = [
            "",
            *(
                name
                for name, each in result.post_contingency_results.items()
                if each.status.name == "CONVERGED"
            ),
        ]
        return {
            name: (mva[name].reindex(self.branches).to_numpy(), voltages[name].reindex(numbers).to_numpy())
            for name in solved
        }
