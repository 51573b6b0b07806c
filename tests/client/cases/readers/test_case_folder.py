import pytest

from gridrisk_client import InputError, read_case, v1
from tests.support.commands import write_folder
from tests.support.systems import adequacy, adequacy_study

BASE = {
    "buses": "name,load_mw,profile | 007,10,load",
    "generators": "name,bus,capacity_mw,forced_outage_rate | Gé,007,12.5,0.04",
    "profiles": "hour,load | 1,0.5 | 2,1",
}


def read(tmp_path, **tables):
    return read_case(write_folder(tmp_path / "case", **(BASE | tables)))


def test_every_column_reaches_its_field(tmp_path):
    outage = "forced_outage_rate,mttf_hours,failures_per_year,mttr_hours,failure_shape,repair_shape,outage_rate_profile"
    case = read(
        tmp_path,
        buses="name,area,load_mw,profile | A,north,10,load | NA,,,",
        generators=(
            "name,bus,technology,capacity_mw,units,profile,capacity_factor,capacity_profile,derated_mw,"
            "derated_probability,derated_hours,min_mw,cost_per_mwh,cost_per_mw2h,participation,temperature_profile,"
            f"temperature_coefficient_per_celsius,reference_celsius,{outage}"
            " | G,A,gas,50,2,load,0.9,water,20,0.1,6,5,30,0.01,0,load,-0.006,20,4%,960,9.125,40,2,3,load"
        ),
        branches="name,from_bus,to_bus,reactance_pu,rating_mw,tap_ratio,forced_outage_rate | L,A,NA,0.1,0,1.02,0 | DC,A,NA,,,,",
        storage="name,bus,power_mw,energy_mwh,charge_efficiency,discharge_efficiency,initial_fraction | S,A,1,4,0.9,0.8,0.5",
        maintenance="generator,start,hours,units | G,2,5,1 | G,2021-03-01 00:30,1,",
        profiles="timestamp,weather_year,load | 2021-03-01 00:00,dry,1 | 2021-03-01 00:30,dry,2 | 2022-03-01 00:00,wet,3 | 2022-03-01 00:30,wet,4",
        monthly_profiles="month,water | " + " | ".join(f"{month},{month}" for month in range(12, 0, -1)),
        weather_years="name,probability | wet,0.75 | dry,0.25",
    )
    assert [each.partition(", so")[0] for each in case.notes] == ["branches.csv row 1 (L): rating_mw is 0"]
    assert case.system == v1.System(
        name="case",
        horizon={"steps": 2, "step_minutes": 30, "start_time": "2021-03-01T00:00:00"},
        buses=[{"name": "A", "area": "north", "load_mw": 10, "profile": "load"}, {"name": "NA"}],
        generators=[
            v1.Generator(
                name="G",
                bus="A",
                technology="gas",
                capacity_mw=50,
                units=2,
                profile="load",
                capacity_factor=0.9,
                capacity_profile="water",
                min_mw=5,
                cost_per_mwh=30,
                cost_per_mw2h=0.01,
                participation=0,
                derated_states=[{"available_mw": 20, "probability": 0.1, "mean_duration_hours": 6}],
                temperature={
                    "profile": "load",
                    "coefficient_per_celsius": -0.006,
                    "reference_celsius": 20,
                },
                outage=v1.Outage(
                    forced_outage_rate=0.04,
                    mttf_hours=960,
                    failures_per_year=9.125,
                    mttr_hours=40,
                    failure_shape=2,
                    repair_shape=3,
                    rate_profile="load",
                ),
            )
        ],
        branches=[
            v1.Branch(
                name="L",
                from_bus="A",
                to_bus="NA",
                reactance_pu=0.1,
                rating_mw=0,
                tap_ratio=1.02,
                outage={"forced_outage_rate": 0},
            ),
            v1.Branch(name="DC", from_bus="A", to_bus="NA"),
        ],
        storage=[
            v1.Store(
                name="S",
                bus="A",
                power_mw=1,
                energy_mwh=4,
                charge_efficiency=0.9,
                discharge_efficiency=0.8,
                initial_fraction=0.5,
            )
        ],
        maintenance=[
            {"generator": "G", "offset_hours": 1, "duration_hours": 5, "units": 1},
            {"generator": "G", "offset_hours": 0.5, "duration_hours": 1},
        ],
        profiles=[
            {
                "name": "load",
                "weather_year": "dry",
                "resolution": v1.PROFILE_RESOLUTION_STEP,
                "values": [1, 2],
            },
            {
                "name": "load",
                "weather_year": "wet",
                "resolution": v1.PROFILE_RESOLUTION_STEP,
                "values": [3, 4],
            },
            {"name": "water", "resolution": v1.PROFILE_RESOLUTION_MONTH, "values": range(1, 13)},
        ],
        weather_years=[{"name": "wet", "probability": 0.75}, {"name": "dry", "probability": 0.25}],
    )


def test_weather_years_are_equally_likely_unless_listed(tmp_path, client):
    case = read(tmp_path, profiles="weather_year,hour,load | 2010,1,1 | 2011,1,2")
    assert adequacy(client, case.system).indices.lolh.value == pytest.approx((0.04 + 1) / 2)


@pytest.mark.parametrize(
    ("times", "step_minutes"),
    [
        ("hour | 1", 60),
        ("hour | 1 | 25 | 49", 1440),
        ("hour | 1 | 1.083 | 1.167 | 1.25", 5),
        ("timestamp | 2020-02-28 | 2020-02-29 | 2020-03-01", 1440),
        ("timestamp | 2021-03-28T01:00+01:00 | 2021-03-28T03:00+02:00", 60),
    ],
)
def test_the_step_comes_from_the_time_column(tmp_path, times, step_minutes):
    assert read(tmp_path, profiles=times).system.horizon.step_minutes == step_minutes


@pytest.mark.parametrize(
    ("table", "text", "problem"),
    [
        ("generators", "name,bus | G,007", 'generators.csv: there is no column "capacity_mw"'),
        (
            "generators",
            "name,bus,capacity_mw | G,007,",
            "generators.csv row 1 (G): capacity_mw is empty",
        ),
        ("generators", 'name,bus,capacity_mw | G,007,"1,234"', "could be 1.234 or 1234. Give --decimal"),
        (
            "generators",
            "name,bus,capacity_mw | G,007,12,5",
            "row 1: it has 4 cells, but the header has 3",
        ),
        (
            "generators",
            "name,bus,capacity_mw,units | G,007,1,2.5",
            "units is 2.5; it must be a whole number",
        ),
        (
            "generators",
            "name,bus,capacity_mw,forced_outage_rte | G,007,1,0.1",
            "Did you mean forced_outage_rate?",
        ),
        ("generators", "name,bus,capacity_mw,mttr | G,007,1,9", "Did you mean mttr_hours?"),
        (
            "generators",
            "name,bus,capacity_mw,Capacity MW | G,007,1,2",
            "two columns both mean capacity_mw",
        ),
        (
            "generators",
            "name,bus,capacity_mw,derated_mw | G,007,2,1",
            "derated_probability is empty",
        ),
        ("generators", 'name,bus,capacity_mw | "G,007,1', "check the quotation marks"),
        ("buses", "", "buses.csv: the file is empty"),
        ("profiles", "load | 1", "a column called hour or timestamp"),
        ("profiles", "hour,load | 0,1 | 1,1", "row 1: hour is 0; hours count from 1"),
        (
            "profiles",
            "hour,load | 1,1 | 2,1 | 3,1 | 5,1",
            "row 4: hour is 5; with steps of 60 minutes that is a gap",
        ),
        (
            "profiles",
            "hour,load | 1,1 | 2,1 | 2,1",
            "row 3: hour is 2; with steps of 60 minutes that is a repeat",
        ),
        (
            "profiles",
            "hour,load | 1,1 | 2, | 3,nan",
            "row 2: load is empty; it must be a number. The same goes for 1 more",
        ),
        ("profiles", "hour,load,load | 1,1,2", '2 columns called "load"'),
        ("profiles", "timestamp,load | 01/02/2020,1", 'row 1: timestamp is "01/02/2020"'),
        ("profiles", "weather_year,hour,load | a,1,1 | a,2,1 | b,1,1", "weather year b has 1 rows"),
        (
            "profiles",
            "weather_year,timestamp,load | a,2010-01-01,1 | b,2011-07-01,1",
            "only the year may differ",
        ),
        ("monthly_profiles", "month,water | 1,1", "must be 1 to 12"),
        ("maintenance", "generator,start,hours | Gé,0,5", "an hour counted from 1"),
        ("maintenance", "generator,start,hours | Gé,2020-01-01,5", "no timestamp column"),
    ],
)
def test_bad_files_are_refused_with_place_and_cause(tmp_path, table, text, problem):
    with pytest.raises(InputError) as refusal:
        read(tmp_path, **{table: text})
    assert problem in str(refusal.value)


def test_problems_in_several_files_come_together(tmp_path):
    with pytest.raises(InputError) as refusal:
        read(tmp_path, buses="name,load_mw | A,x | B,y", generators="name,bus,capacity_mw | G,A,z")
    assert [problem.split(":")[0] for problem in refusal.value.problems] == [
        "buses.csv row 1 (A)",
        "buses.csv row 2 (B)",
        "generators.csv row 1 (G)",
    ]


def test_what_is_left_out_is_noted(tmp_path):
    case = read(tmp_path, buses="name,owner | 007,us", storages="name")
    assert [note.split(" is ")[0] for note in case.notes] == [
        'buses.csv: column "owner"',
        "storages.csv",
    ]


def test_the_services_problems_are_placed_in_the_files(tmp_path, client):
    case = read(tmp_path, generators="name,bus,capacity_mw,forced_outage_rate | G,007,1, | Dam: 2,007,1,2")
    assert [case.explain(error) for error in client.validate(adequacy_study(case.system)).errors] == [
        "generators.csv row 2 (Dam: 2): forced_outage_rate is 2; it must be between 0 and 1. Did you mean 0.02?"
    ]


def test_na_is_an_empty_cell_unless_it_names_something(tmp_path):
    tables = {
        "buses": "name,area,load_mw,profile | NA,NA,80,NA",
        "generators": "name,bus,capacity_mw,units,mttr_hours,derated_mw,temperature_profile | NA,NA,9,NA,N/A,NULL,NA",
        "maintenance": "generator,start,hours,units | NA,1,1,NA",
    }
    system = read_case(write_folder(tmp_path / "a", **tables)).system
    assert list(system.buses) == [v1.Bus(name="NA", area="NA", load_mw=80)]
    assert list(system.generators) == [v1.Generator(name="NA", bus="NA", capacity_mw=9)]
    assert list(system.maintenance) == [v1.MaintenanceWindow(generator="NA", duration_hours=1)]
    tables |= {"profiles": "hour,NA | 1,1", "generators": "name,bus,capacity_mw | G,NA,9"}
    assert read_case(write_folder(tmp_path / "b", **tables)).system.buses[0].profile == "NA"
    with pytest.raises(InputError, match='capacity_mw is "NA"'):
        read_case(write_folder(tmp_path / "b", generators="name,bus,capacity_mw | G,NA,NA"))


def test_a_rating_of_zero_blocks_the_line_and_says_so(tmp_path):
    branches = "name,from_bus,to_bus,rating_mw,reverse_rating_mw | shut,A,B,0, | back,A,B,0,5 | open,A,B,,"
    case = read_case(
        write_folder(tmp_path, buses="name | A | B", generators="name,bus,capacity_mw", branches=branches)
    )
    assert case.system.branches[0].HasField("rating_mw")
    assert case.notes == (
        "branches.csv row 1 (shut): rating_mw is 0, so nothing may flow. For no limit, leave the cell empty.",
    )


def test_a_negative_value_is_placed_at_its_row(client, tmp_path):
    write_folder(
        tmp_path,
        buses="name,load_mw | town,5",
        generators="name,bus,capacity_mw,profile | farm,town,9,wind",
        profiles="weather_year,hour,wind | a,1,1 | a,2,1 |  | b,1,1 | b,2,-0.25",
    )
    whole = read_case(tmp_path)
    for case in (whole, whole.window(2), whole.in_weather_year("b")):
        assert [case.explain(each) for each in client.validate(case.study(adequacy={})).errors] == [
            'profiles.csv row 5, column wind: generator farm: profile "wind" is -0.25; it must be at least 0.'
        ]


def test_a_load_that_dips_below_zero_is_warned_of_at_its_row(client, tmp_path):
    write_folder(
        tmp_path,
        buses="name,load_mw,profile | town,5,load",
        generators="name,bus,capacity_mw,forced_outage_rate,mttr_hours | gas,town,9,0.1,20",
        profiles="hour,load | 1,1 | 2,-999",
    )
    case = read_case(tmp_path)
    [warning] = map(case.explain, client.validate(case.study(adequacy={})).warnings)
    assert warning.startswith("profiles.csv row 2, column load: these load profiles fall below zero")
