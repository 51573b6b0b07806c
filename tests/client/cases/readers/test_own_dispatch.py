"""What the network readers give a check: set points, trip groups, emergency limits and open branches."""

import numpy as np
import pandapower as pp
import pytest
from matpowercaseframes import CaseFrames

from gridrisk_client import InputError, from_pandapower, read_case, v1, write_case
from tests.client.cases.readers.test_pandapower import substation
from tests.client.cases.readers.test_psse_versions import VERSIONS, line, machine, raw, star, winding
from tests.support.commands import write_folder
from tests.support.systems import MATPOWER

pytestmark = pytest.mark.filterwarnings("ignore")

CASE = """mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1; 2 1 70 0 0 0 1; 3 2 0 0 0 0 1; 4 2 0 0 0 0 1; 5 4 0 0 0 0 1];
mpc.gen = [
  1 50 0 9 -9 1 100 1 80 0;
  2 10 4 9 -9 1 100 1 80 0;
  4 60 0 9 -9 1 100 1 80 0;
  3 -25 0 9 -9 1 100 1 -10 -30;
  3 -5 0 9 -9 1 100 1 -5 -5;
  2 -5 -2 9 -9 1 100 1 -5 -5;
];
mpc.branch = [
  1 2 0 0.1 0 50 0 0 0 0 0;
  1 2 0 0.2 0 0 0 0 0 0 1;
  2 3 0 0.2 0 0 0 0 0 0 1;
  3 4 0 0.2 0 0 0 0 0 0 1;
  4 5 0 0.2 0 0 0 0 0 0 0;
];
mpc.dcline = [1 4 1 7 7 0 0 1 1 0 30 0 0 0 0 0 0; 1 3 1 -8 -8 0 0 1 1 -20 -5 0 0 0 0 0 0];
"""


def read(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    return read_case(tmp_path / name)


def injections_mw(system):
    found = {each.name: -each.load_mw for each in system.buses}
    for each in (*system.generators, *system.storage):
        found[each.bus] += each.setpoint_mw
    for each in system.branches:
        found[each.from_bus] -= each.setpoint_mw
        found[each.to_bus] += each.setpoint_mw
    return found


def slack(system):
    return [each.name for each in system.generators if each.is_slack]


def test_matpower_set_points_survive_pumps_and_swapped_ends(tmp_path):
    system = read(tmp_path, "case.m", CASE).system
    assert injections_mw(system) == {"1": 50 - 7 + 8, "2": 10 - 5 - 70, "3": -25 - 5 - 8, "4": 60 + 7}
    # A fixed pump is only load, unless its reactive power matters.
    assert {each.name: each.setpoint_mvar for each in system.generators} == {
        "G1": 0,
        "G2": 4,
        "G4": 0,
        "G3": 0,
        "G2_2": -2,
    }
    assert slack(system) == ["G1"]


def test_without_a_unit_at_the_reference_the_first_pv_bus_is_the_slack(tmp_path):
    system = read(tmp_path, "case.m", CASE.replace("1 50 0 9 -9 1 100 1", "1 50 0 9 -9 1 100 0")).system
    assert slack(system) == ["G3", "G3_2"]
    buses = ["1,'A',230,3", "2,'B',230,2", "3,'C',230,2"]
    text = raw(33, buses=buses, machines=[machine(33, 3), machine(33, 2)])
    assert slack(read(tmp_path, "grid.raw", text).system) == ["G2"]


def test_a_set_point_that_is_no_number_is_absent(tmp_path):
    system = read(tmp_path, "case.m", CASE.replace("1 50 0", "1 NaN NaN")).system
    assert not system.generators[0].HasField("setpoint_mw")


@pytest.mark.parametrize("name", ["case_ACTIVSg500", "case89pegase"])
def test_injections_are_those_of_another_reader(name):
    frames = CaseFrames(str(MATPOWER / f"{name}.m"))
    output_mw = frames.gen[frames.gen.GEN_STATUS > 0].groupby("GEN_BUS").PG.sum()
    expected = {
        f"{bus.BUS_I:.0f}": output_mw.get(bus.BUS_I, 0) - bus.PD - bus.GS for bus in frames.bus.itertuples()
    }
    assert injections_mw(read_case(MATPOWER / f"{name}.m").system) == pytest.approx(expected)


def test_an_open_branch_keeps_its_name_and_figures(tmp_path):
    case = read(tmp_path, "case.m", CASE)
    expected = v1.Branch(name="L1-2", from_bus="1", to_bus="2", reactance_pu=0.1, rating_mw=50)
    assert list(case.system.open_branches) == [expected]
    assert case.origins["open_branches[0]"] == "case.m branch row 1 (L1-2)"
    assert not any("RATE_C" in each for each in case.notes)


def test_a_table_may_put_an_open_branch_in_service(tmp_path):
    folder = write_folder(tmp_path / "case", branches="name,from_bus,to_bus,reactance_pu\nL1-2,1,2,0.3")
    (folder / "case.m").write_text(CASE)
    system = read_case(folder).system
    assert (system.branches[-1].name, len(system.open_branches)) == ("L1-2", 0)


@pytest.mark.parametrize("version", VERSIONS)
def test_psse_set_points(tmp_path, version):
    machines = [
        machine(version),
        machine(version, 3, -20, -10, -30),
        machine(version, 3, 0, -10, -30, 0, "2"),
    ]
    text = raw(
        version,
        buses=["1,'A',230,3", "2,'B',230,1,1,1,1,1,0,1.05,0.95,1.08,0.92", "3,'C',230,2"],
        machines=machines,
        dc=["'POLE',1,0,-30,500", "1", "2"],
        vsc=["'VSC',1", "2,2,1,12", "3,1,1,400"],
    )
    system = read(tmp_path, "grid.raw", text).system
    assert injections_mw(system) == {"1": 90 - 30, "2": 30 + 12, "3": -90 - 20 - 12}
    assert slack(system) == ["G1"]
    assert (system.buses[1].emergency_min_voltage_pu, system.buses[1].emergency_max_voltage_pu) == (
        0.92,
        1.08,
    )
    assert not system.buses[0].HasField("emergency_min_voltage_pu")


@pytest.mark.parametrize("version", VERSIONS)
def test_psse_open_branches_are_as_in_service_and_say_nothing(tmp_path, version):
    def case(status, *others):
        lines = [line(version, "1,2"), line(version, "2,3", 0, (50, 55, 0), "B", status), *others]
        head = f"1,3,0,'1',1,1,1,0,0,2,'',{status}"
        transformer = [head, "0,0.1", winding(version, 1.05, 3), "1,0"]
        return read(tmp_path, "grid.raw", raw(version, lines=lines, transformers=transformer))

    opened = case(0, line(version, "1,3", status=0, r="oops"))
    assert list(opened.system.open_branches) == case(1).system.branches[1:]
    assert not any("L2-3_B" in each for each in opened.notes)


def test_psse_trip_groups(tmp_path):
    text = raw(33, transformers=star(33, (0.3, 0.5, 0.4)), multi_section=["1,3,'&1',1,2"])
    assert [each.trip_group for each in read(tmp_path, "grid.raw", text).system.branches] == [
        *["L1-3_&1"] * 2,
        "",
        *["T1-2-3"] * 3,
    ]


def test_pandapower_set_points_give_its_own_injections():
    net = substation()
    net.gen["scaling"] = 0.5
    pp.create_storage(net, 2, 4, 10, scaling=0.5)
    pp.create_sgen(net, 3, -1)
    pp.create_sgen(net, 3, -3, 1, controllable=True, min_p_mw=-5, max_p_mw=-2)
    pp.create_dcline(net, 2, 3, -6, 0, 0, 1, 1)
    unsolved = from_pandapower(net).system
    assert [each.name for each in unsolved.generators if not each.HasField("setpoint_mw")] == ["ext_grid 0"]
    assert slack(unsolved) == ["ext_grid 0"]
    pp.rundcpp(net)
    found = injections_mw(from_pandapower(net).system)
    # The flow through the DC line is not in a bus's result.
    expected = -net.res_bus.p_mw.to_numpy()[[0, 2, 3, 4]] + np.array([0, 6, -6, 0])
    assert [found[name] for name in "ACDE"] == pytest.approx(expected)


@pytest.mark.parametrize("column", ["max_loading_percent_nminus1", "max_loading_nminus1_percent"])
def test_pandapower_emergency_ratings_and_trip_groups(column):
    net = substation()
    net.trafo3w["max_loading_percent"] = 80.0
    net.trafo3w[column] = 120.0
    branches = from_pandapower(net).system.branches
    assert [
        (each.trip_group, each.emergency_rating_mw)
        for each in branches
        if each.HasField("emergency_rating_mw")
    ] == [("trafo3w 0", pytest.approx(1.2 * size_mva)) for size_mva in (63, 25, 38)]


def test_a_case_folder_keeps_them_all(tmp_path):
    system = read(tmp_path, "case.m", CASE).system
    system.branches[0].trip_group = "1.10"
    system.branches[1].trip_group = "NA"
    system.buses[0].emergency_min_voltage_pu = 0.9
    system.generators[1].setpoint_mw = 0
    system.storage.add(name="S", bus="1", power_mw=5, energy_mwh=5, setpoint_mw=-2.5)
    system.open_branches[0].rating_profile = "p"
    system.profiles.add(name="p", values=[1, 0.5, 0.25])
    system.maintenance.add(branch="L2-3", offset_hours=1, duration_hours=2)
    system.maintenance.add(generator="G1", duration_hours=1)
    write_case(system, tmp_path / "folder")
    case = read_case(tmp_path / "folder")
    later = case.window(3).in_steps_of(30).system
    assert list(later.maintenance) == [v1.MaintenanceWindow(branch="L2-3", duration_hours=1)]
    assert (later.open_branches, later.profiles[0].values) == (system.open_branches, [0.25, 0.25])
    case.system.ClearField("horizon")
    case.system.profiles[0].ClearField("resolution")
    assert (case.system, case.notes) == (system, ())


def test_maintenance_names_a_generator_or_a_branch(tmp_path):
    folder = write_folder(tmp_path / "case", maintenance="branch,start,hours\nL2-3,3,2")
    (folder / "case.m").write_text(CASE)
    expected = v1.MaintenanceWindow(branch="L2-3", offset_hours=2, duration_hours=2)
    assert list(read_case(folder).system.maintenance) == [expected]
    (folder / "maintenance.csv").write_text("generator,branch,start,hours\nG1,L2-3,3,2\n,,1,1")
    with pytest.raises(InputError, match=r"(?s)row 1 \(L2-3\): it must name either.*row 2: it must name"):
        read_case(folder)
