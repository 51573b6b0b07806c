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
