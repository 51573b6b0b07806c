"""pandapower's view of a MATPOWER file, read without gridrisk."""

import logging
import warnings

import numpy as np
import pandapower
from matpowercaseframes import CaseFrames
from pandapower.converter.pypower import from_ppc


class PandapowerCase:
    def __init__(self, path):
        logging.getLogger("pandapower").setLevel(logging.ERROR)
        frames = CaseFrames(str(path))
        tables = {name: getattr(frames, name).to_numpy(float) for name in ("bus", "gen", "branch")}
        self.branch, self.gen = tables["branch"].copy(), tables["gen"][tables["gen"][:, 7] > 0]
        # A DC flow needs neither voltage levels nor losses, and without them no transformer is turned round.
        tables["bus"][:, 9], tables["branch"][:, [2, 4]] = 100, 0
        with warnings.catch_warnings(action="ignore"):
            self.net = from_ppc({"baseMVA": frames.baseMVA, **tables})
        self.elements = [
            (kind, int(index)) for index, kind in self.net._from_ppc_lookups["branch"].to_numpy()
        ]

    def solve(self):
        with warnings.catch_warnings(action="ignore"):
            pandapower.rundcpp(self.net)

    def flows(self, outage=None):
        """From each branch's from bus, with one branch out if its row is given."""
        self.switch(outage, False)
        self.solve()
        self.switch(outage, True)
        columns = {"line": self.net.res_line.p_from_mw, "trafo": self.net.res_trafo.p_hv_mw}
        return np.array([columns[kind][index] for kind, index in self.elements])

    def switch(self, row, is_on):
        if row is not None:
            kind, index = self.elements[row]
            self.net[kind].at[index, "in_service"] = is_on


class PandapowerAc:
    """With one machine at each bus that has any, all run at the same share of their capacity."""

    def __init__(self, path):
        logging.getLogger("pandapower").setLevel(logging.ERROR)
        frames = CaseFrames(str(path))
        bus, gen, branch = (getattr(frames, name).to_numpy(float) for name in ("bus", "gen", "branch"))
        gen = gen[gen[:, 7] > 0]
        stations, first, self.station_of = np.unique(gen[:, 0], return_index=True, return_inverse=True)
        self.unit_mw, self.is_slack = gen[:, 8], np.isin(stations, bus[bus[:, 1] == 3, 0])
        bus[:, 9] = 100  # so that no transformer is turned round
        with warnings.catch_warnings(action="ignore"):
            self.net = from_ppc({"baseMVA": frames.baseMVA, "bus": bus, "gen": gen[first], "branch": branch})
        self.elements = [
            (kind, int(index)) for index, kind in self.net._from_ppc_lookups["branch"].to_numpy()
        ]

    def solve(self, loading, available_mw=None, **options):
        """The loading that the slack bus's output calls for."""
        capacity_mw = np.bincount(self.station_of, self.unit_mw if available_mw is None else available_mw)
        self.net.gen.p_mw = loading * capacity_mw[~self.is_slack]
        with warnings.catch_warnings(action="ignore"):
            pandapower.runpp(self.net, trafo_model="pi", lightsim2grid=False, **options)
        return (self.net.gen.p_mw.sum() + self.net.res_ext_grid.p_mw.sum()) / capacity_mw.sum()

    def flows(self):
        """Complex, into each branch at its from bus."""
        net = self.net
        columns = {
            "line": net.res_line.p_from_mw + 1j * net.res_line.q_from_mvar,
            "trafo": net.res_trafo.p_hv_mw + 1j * net.res_trafo.q_hv_mvar,
        }
        return np.array([columns[kind][index] for kind, index in self.elements])
