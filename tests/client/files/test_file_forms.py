"""However a table was saved, it reads as the clean one does."""

import csv
import io
import zipfile
from datetime import datetime

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridrisk_client import (
    Conventions,
    InputError,
    read_case,
    read_schedule,
    with_wind_history,
    with_wind_scenarios,
)
from gridrisk_client.files.report import Report
from gridrisk_client.files.table_files import read_table
from tests.support.commands import write_folder

BASE = {
    "buses": "name,load_mw,profile | 007,10,load | 1.0,, | NA,,",
    "generators": "name,bus,capacity_mw,forced_outage_rate | Gé,007,1234.5,0.033 | 1.0,NA,2,",
    "profiles": "timestamp,load | 2020-02-29T23:00,0.5 | 2020-03-01T00:00,1",
}


def read(tmp_path, table="", data=b"", **conventions):
    folder = write_folder(tmp_path / "case", **BASE)
    if table:
        text = data if isinstance(data, bytes) else data.replace(" | ", "\n").encode()
        (folder / f"{table}.csv").write_bytes(text)
    return read_case(folder, conventions=Conventions(**conventions))


def refusal(*arguments, **conventions):
    with pytest.raises(InputError) as caught:
        read(*arguments, **conventions)
    return str(caught.value)


def test_names_that_look_like_numbers_stay_text(tmp_path):
    system = read(tmp_path).system
    assert [each.name for each in system.buses] == ["007", "1.0", "NA"]
    assert [(each.name, each.bus) for each in system.generators] == [("Gé", "007"), ("1.0", "NA")]


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    delimiter=st.sampled_from(",;\t"),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    capacity=st.sampled_from(
        ["capacity_mw", "Capacity MW", "Capacity (MW)", " CAPACITY [MW] ", "Capacity\n(MW)"]
    ),
    numbers=st.sampled_from(
        [
            ("1234.5", "0.033"),
            ("1234,5", "0,033"),
            ("1,234.5", "3.3%"),
            ("1.234,5", "3,3 %"),
            ("1 234,5", "3,3E-2"),
        ]
    ),
    order=st.permutations(range(4)),
    title=st.sampled_from(
        [
            [],
            [["Generators; winter, 2030"]],
            [["Name"], [], ["As of", "May"]],
            [['The "TSO",\nby name, bus, and size', ""]],
        ]
    ),
    padding=st.integers(0, 2),
)
def test_any_mix_of_forms(
    tmp_path_factory, encoding, delimiter, newline, quoting, capacity, numbers, order, title, padding
):
    rows = [["Name", "BUS", capacity, "Forced outage rate"], ["Gé", "007", *numbers], ["1.0", "NA", "2", ""]]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=newline, quoting=quoting)
    writer.writerows(title)
    for row in rows:
        writer.writerows([[row[at] for at in order] + [""] * padding, *[[""] * 4] * padding])
    folder = tmp_path_factory.mktemp("forms")
    assert read(folder, "generators", text.getvalue().encode(encoding)).system == read(folder).system


@pytest.mark.parametrize(
    "text",
    [
        "sep=; | name;bus;capacity_mw;forced_outage_rate | Gé;007;1234,5;0,033 | 1.0;NA;2;",
        "name,bus,capacity_mw,Forced outage rate (%) | Gé,007,1234.5,3.3 | 1.0,NA,2",
        'name,bus,capacity_mw,forced_outage_rate | Ge\u0301,="007",1234.5,0.033 | 1.0,NA,2,',
    ],
)
def test_what_spreadsheets_add(tmp_path, text):
    assert read(tmp_path, "generators", text).system == read(tmp_path).system


@pytest.mark.parametrize(
    ("name", "encoding", "given"),
    [("発電所", "utf-8", None), ("Ζεύς", "utf-16", None), ("Щит", "cp1251", "cp1251")],
)
def test_other_scripts(tmp_path, name, encoding, given):
    case = read(tmp_path, "generators", f"name,bus,capacity_mw\n{name},NA,1".encode(encoding), encoding=given)
    assert (case.system.generators[0].name, case.notes) == (name, ())


@pytest.mark.parametrize("name", ["Gé", "½°", "Åsa\N{RIGHT SINGLE QUOTATION MARK}s €", "ÉÈ"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16-be", "utf-32", "cp1252"])
def test_one_accented_name_at_the_very_end(tmp_path, name, encoding):
    (path := tmp_path / "short.csv").write_bytes(f"name\n{name}".encode(encoding))
    assert read_table(path, report := Report(), ["name"]).texts(0) == [name]
    assert bool(report.notes) == (encoding == "cp1252")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le"])
def test_a_given_code_page_yields_to_unicode(tmp_path, encoding):
    data = "Щит\nname,bus,capacity_mw\nGé,NA,1".encode(encoding)
    assert read(tmp_path, "generators", data, encoding="cp1251").system.generators[0].name == "Gé"


@pytest.mark.parametrize("data", [b"PK\3\4\x14\0\0\0\x08\0", bytes(100), b"name\n\x81\x8d\n"])
def test_what_is_not_text_is_refused(tmp_path, data):
    assert "not text in a known encoding" in refusal(tmp_path, "generators", data)


@pytest.mark.parametrize(
    ("text", "headers"),
    [
        ("hour,a;b;c\n1,5", ["hour", "a;b;c"]),
        ("North, MW;hour\n0,5;1", ["North, MW", "hour"]),
        ("Load; winter, 2030\nhour\na;b", ["hour"]),
        ("hour,\tload\n1,\t5", ["hour", "load"]),
        ("hour|a, b|c\n1|0,5", ["hour", "a, b", "c"]),
    ],
)
def test_names_and_titles_may_hold_other_separators(tmp_path, text, headers):
    (path := tmp_path / "series.csv").write_text(text)
    assert read_table(path, Report(), ["hour"]).headers == headers


def test_a_guessed_code_page_is_said(tmp_path):
    [note] = read(tmp_path, "generators", "name,bus,capacity_mw\rЩит,NA,1".encode("cp1251")).notes
    assert "--encoding" in note


@pytest.mark.parametrize(
    ("text", "as_point", "as_comma"),
    [
        ('name,bus,capacity_mw | G,NA,"1,234"', 1234, 1.234),
        ("name;bus;capacity_mw | G;NA;1,234", 1234, 1.234),
        ("name;bus;capacity_mw | 2.5;NA;1.234", 1.234, 1234),
    ],
)
def test_a_number_that_is_truly_ambiguous_is_asked_about(tmp_path, text, as_point, as_comma):
    assert "could be 1.234 or 1234. Give --decimal" in refusal(tmp_path, "generators", text)
    found = [read(tmp_path, "generators", text, decimal=mark).system for mark in ("point", "comma")]
    assert [each.generators[0].capacity_mw for each in found] == [as_point, as_comma]


def test_other_numbers_settle_the_mark(tmp_path):
    case = read(tmp_path, "generators", "name;bus;capacity_mw | G;NA;1.234 | H;NA;0,5")
    assert [each.capacity_mw for each in case.system.generators] == [1234, 0.5]


@pytest.mark.parametrize(
    "times",
    [
        "2020-02-29 23:00:00 | 2020-03-01 00:00:00",
        "2020/2/29 23:00 | 2020/2/29 24:00",
        "29/02/2020 23:00 | 01/03/2020 00:00",
        "2/29/20 11:00 PM | 3/1/20 12:00 AM",
        "29.02.2020 23:00 | 01.03.2020 00:00",
        "29-Feb-2020 23:00 | 01-Mar-2020 00:00",
        "Febr. 29th, 20 23.00 | 1st Mar 2020",
        "Sat, February 29, 2020 11 pm | Sun, March 1, 2020 12 am",
    ],
)
def test_date_spellings_over_a_leap_day(tmp_path, times):
    text = "timestamp;load | {};0.5 | {};1".format(*times.split(" | "))
    assert read(tmp_path, "profiles", text).system == read(tmp_path).system


def test_day_or_month_first_is_asked_about_unless_the_steps_show_it(tmp_path):
    text = "timestamp,load | 01/02/2020 00:00,1 | 01/02/2020 01:00,1"
    assert "Give --date-order day or --date-order month" in refusal(tmp_path, "profiles", text)
    starts = [
        read(tmp_path, "profiles", text, date_order=order).system.horizon.start_time
        for order in ("day", "month")
    ]
    assert starts == ["2020-02-01T00:00:00", "2020-01-02T00:00:00"]
    text = "timestamp,load | 01/02/2020 22:00,1 | 01/02/2020 23:00,1 | 01/03/2020 00:00,1"
    assert read(tmp_path, "profiles", text).system.horizon.start_time == "2020-01-02T22:00:00"


@pytest.mark.parametrize(
    ("day", "hours", "offsets", "cause"),
    [
        ("2021-03-28", [0, 1, 3, 4], [1, 1, 2, 2], "a gap"),
        ("2021-10-31", [1, 2, 2, 3], [2, 2, 1, 1], "a repeat"),
    ],
)
def test_the_clocks_change(tmp_path, day, hours, offsets, cause):
    local = "timestamp,load | " + " | ".join(f"{day} {hour:02}:00,{at}" for at, hour in enumerate(hours))
    placed = "timestamp,load | " + " | ".join(
        f"{day}T{hour:02}:00+0{offsets[at]}:00,{at}" for at, hour in enumerate(hours)
    )
    system = read(tmp_path, "profiles", placed).system
    assert (system.horizon.steps, system.horizon.step_minutes, system.profiles[0].values) == (
        4,
        60,
        [0, 1, 2, 3],
    )
    assert read(tmp_path, "profiles", local, time_zone="Europe/Paris").system == system
    problem = refusal(tmp_path, "profiles", local)
    assert all(part in problem for part in ("profiles.csv row 3: timestamp", cause, "--time-zone"))


def test_every_gap_repeat_and_empty_value_has_its_place(tmp_path):
    problems = refusal(tmp_path, "profiles", "hour,load | 1,1 | 2,1 | 4, | 5,1 | 5,1 | 6,1").splitlines()
    assert [each.split(";")[0] for each in problems] == [
        "profiles.csv row 3: hour is 4",
        "profiles.csv row 5: hour is 5",
        "profiles.csv row 3: load is empty",
    ]


def test_wind_and_schedule_files_take_the_same_forms(tmp_path):
    case = read_case("case30_wind").window(1, 2)
    generator = case.system.generators[0].name
    for reader, header, rows in [
        (lambda path: with_wind_scenarios(case, path).system, "scenario,hour,wind", "a,1,1.5\na,2,2.5"),
        (lambda path: read_schedule(path, case), f"hour,{generator}", "1,1.5\n2,2.5"),
        (
            lambda path: with_wind_history(case, path).system.renewable_models[-1],
            "hour,wind forecast,wind actual",
            "1,1.5,2\n2,2.5,1\n3,1,1",
        ),
    ]:
        (tmp_path / "wind.csv").write_text(f"{header}\n{rows}")
        clean = reader(tmp_path / "wind.csv")
        messy = f"Made in May\n\n{header.swapcase()},,\n{rows}".replace(",", ";").replace(".", ",")
        (tmp_path / "wind.csv").write_text(messy, "utf-16", newline="\r\n")
        assert clean.ByteSize()
        assert reader(tmp_path / "wind.csv") == clean


def workbook(tmp_path, capacity=1234.5):
    book = openpyxl.Workbook()
    for name, rows in {
        "Buses": [["Name", "Load (MW)", "Profile"], [7, 10, "load"], ["1.0"], ["NA"]],
        "Generators": [
            ["Our fleet"],
            [],
            ["name", "bus", "capacity_mw", "forced_outage_rate"],
            ["Gé", "007", capacity, 0.033],
            ["1.0", "NA", 2],
        ],
        "profiles": [["timestamp", "load"], [datetime(2020, 2, 29, 23), 0.5], [datetime(2020, 3, 1), 1]],
        "Notes": [["Ask the planner"]],
    }.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book["Buses"]["A2"].number_format, book["Generators"]["D4"].number_format = "000", "0.0%"
    book.save(tmp_path / "case.xlsx")
    return tmp_path / "case.xlsx"


def test_a_workbook_is_a_case(tmp_path):
    case = read_case(workbook(tmp_path))
    assert case.system == read(tmp_path).system
    assert "sheet Notes is not a table of a case, and is left out." in case.notes
    assert read_case(workbook(tmp_path, 1.234)).system.generators[0].capacity_mw == 1.234


@pytest.mark.parametrize(
    ("capacity", "problem"),
    [
        ("=2*3", "sheet Generators cell C4: its formula has no value"),
        ("#REF!", r'sheet Generators row 1 \(Gé\): capacity_mw is "#REF!"'),
    ],
)
def test_a_workbooks_bad_cells_are_placed(tmp_path, capacity, problem):
    with pytest.raises(InputError, match=problem):
        read_case(workbook(tmp_path, capacity))


@pytest.mark.parametrize(
    "name", ["case/generators.csv", "a.xlsx", "a.m", "a.mat", "a.raw", "a.json", "a.pras"]
)
def test_a_file_past_the_limit_is_refused_unread(tmp_path, name):
    write_folder(tmp_path / "case", **BASE)
    with (tmp_path / name).open("wb") as file:
        file.truncate(10**11)  # sparse: it takes no room, and could not be read in
    with pytest.raises(InputError, match=r"over the limit of \d+ MB"):
        read_case(tmp_path / name.split("/")[0])


def test_so_is_one_that_unpacks_past_it(tmp_path):
    with (
        zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/worksheets/sheet1.xml", "w") as sheet,
    ):
        for _ in range(26):
            sheet.write(bytes(10**7))
    with pytest.raises(InputError, match="256 MB once unpacked"):
        read_case(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    ("table", "text", "values"),
    [
        ("profiles", 'hour,load,other | 1,1.200,"0,5" | 2,950,"0,6"', [1200, 950]),
        ("profiles", "hour;load;Remarks | 1;0,5;v1.2 | 2;1;", [0.5, 1]),
        ("profiles", "hour,wind 90% | 1,0.5", [0.5]),
        ("profiles", "hour,load (%) | 1,50", [0.5]),
    ],
)
def test_what_decides_a_series(tmp_path, table, text, values):
    assert read(tmp_path, table, text).system.profiles[0].values == values


@pytest.mark.parametrize(
    ("table", "text", "problem"),
    [
        ("generators", "name;bus;capacity_mw;built | G;NA;1.200;03.2019", "Give --decimal"),
        ("generators", "name,bus,capacity_mw,min_mw | G,NA,50,40%", 'min_mw is "40%" in percent'),
        ("profiles", "timestamp,load | 1/1/2030,1 | 2/1/2030,1 | 3/1/2030,1", "Give --date-order"),
        ("maintenance", "generator,start,hours | Gé,2020-03-01T00:00+05:00,1", "Give --time-zone"),
        ("buses", '=""', 'no column "name"'),
    ],
)
def test_what_would_be_a_guess_is_refused(tmp_path, table, text, problem):
    assert problem in refusal(tmp_path, table, text)


@pytest.mark.parametrize(
    ("times", "start", "step_minutes"),
    [
        ("2030-01-01 13.30 | 2030-01-01 13.45", "2030-01-01T13:30:00+01:00", 15),
        ("2030-01-01+05:00 | 2030-01-02+05:00", "2030-01-01T00:00:00+05:00", 1440),
        ("2030-03-30 | 2030-03-31 | 2030-04-01", "2030-03-30T00:00:00+01:00", 1440),
    ],
)
def test_times_in_a_zone(tmp_path, times, start, step_minutes):
    horizon = read(tmp_path, "profiles", f"timestamp | {times}", time_zone="Europe/Paris").system.horizon
    assert (horizon.start_time, horizon.step_minutes) == (start, step_minutes)


def test_local_maintenance_over_a_change_of_the_clocks(tmp_path):
    profiles = "timestamp | 2030-03-31T01:00+01:00 | 2030-03-31T03:00+02:00 | 2030-03-31T04:00+02:00"
    tables = {"profiles": profiles, "maintenance": "generator,start,hours | Gé,2030-03-31 04:00,1"}
    folder = write_folder(tmp_path / "case", **BASE | tables)
    with pytest.raises(InputError, match="clocks change"):
        read_case(folder)
    assert (
        read_case(folder, conventions=Conventions(time_zone="Europe/Paris"))
        .system.maintenance[0]
        .offset_hours
        == 2
    )


def test_no_table_in_a_folder_is_passed_over_in_silence(tmp_path):
    folder = write_folder(tmp_path / "case", **BASE | {"buses": "name,load_mw | 007,1 | NA,2 | Total,3"})
    (folder / "Storage.txt").write_text("name\tbus\tpower_mw\tenergy_mwh\nS\tNA\t1\t2", "utf-16")
    (folder / "branches.ods").touch()
    (folder / "System.json").write_text('{"peak_load_mw": 9}')
    case = read_case(folder)
    assert (case.system.storage[0].energy_mwh, case.system.peak_load_mw) == (2, 9)
    assert [note.split(" ")[0] for note in case.notes] == ["branches.ods", "buses.csv"]
    (folder / "System.json").write_text('{"horizon": {"step_minutes": 15}}')
    with pytest.raises(InputError, match=r"step_minutes is 15.0, but profiles.csv shows 60"):
        read_case(folder)


def test_a_sheet_is_read_as_it_is_shown(tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path, "1.240,5"))
    sheet = book["Generators"]
    sheet["D4"], sheet["D4"].number_format = 0.5, '0.0"%"'
    sheet["A5"], sheet["A5"].number_format, sheet["C5"] = 1, "0.0", "1.600"
    sheet.merge_cells("D4:D5")
    book.save(tmp_path / "case.xlsx")
    generators = read_case(tmp_path / "case.xlsx").system.generators
    assert [(each.name, each.capacity_mw, each.outage.forced_outage_rate) for each in generators] == [
        ("Gé", 1240.5, 0.005),
        ("1.0", 1600, 0.005),
    ]


def test_wind_columns_are_in_megawatts(tmp_path):
    case, path = read_case("case30_wind").window(1, 1), tmp_path / "wind.csv"
    path.write_text("hour,Wind (MW)\n1,7")
    assert with_wind_scenarios(case, path).system.renewable_models[-1].scenarios.scenarios[0].series[
        0
    ].output_fractions == [0.2]
    path.write_text("hour,Wind (%)\n1,7")
    with pytest.raises(InputError, match="in percent"):
        with_wind_scenarios(case, path)
