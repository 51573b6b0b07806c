"""One call from a case, and how a result shows itself."""

import io
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure

from gridrisk_client import InputError, evaluate, read_case, v1
from gridrisk_client.views.answers import rounded
from gridrisk_client.views.sections import TextTable, as_html
from tests.support.studies import answer


def test_one_call_is_the_study_built_by_hand(client):
    found = evaluate(
        "rbts",
        "composite",
        method="sequential",
        importance_sampling=True,
        seed=3,
        max_samples=50,
        client=client,
    )
    study = read_case("rbts").study(
        settings={"seed": 3, "max_samples": 50}, composite={"sequential": {"importance_sampling": True}}
    )
    assert answer(found) == answer(client.evaluate(study))
    chosen = evaluate(
        read_case("rbts"), "markov", chain="joint", power_flow="balance", max_samples=1, client=client
    )
    assert chosen.message.markov.chain == v1.MARKOV_CHAIN_JOINT


@pytest.mark.parametrize(
    ("kind", "fields", "text"),
    [
        ("elcc", {}, "must be one of: adequacy.*capacity_value"),
        ("adequacy", {"method": "fast"}, "must be one of: exact"),
        ("adequacy", {"samples": 5}, "no field samples.*max_samples"),
        ("adequacy", {"seed": "one"}, "seed cannot be 'one'"),
        ("capacity_value", {"resources": "G1"}, "must be a list"),
    ],
)
def test_mistakes_are_named(client, kind, fields, text):
    with pytest.raises(InputError, match=text):
        evaluate("rbts", kind, client=client, **fields)


def test_the_diagram_colours_the_bus_that_loses_most(client):
    picture = evaluate("rbts", "composite", seed=1, client=client).pictures["The network"]
    figure = picture.figure(Figure().add_subplot())
    figure.savefig(io.BytesIO())
    axes = figure.axes[0]
    places = {each.get_text(): tuple(each.xy) for each in axes.texts}
    buses = axes.collections[-1]
    assert sorted(places) == list("123456")
    assert tuple(buses.get_offsets()[buses.get_facecolors().sum(axis=1).argmin()]) == places["6"]


@pytest.mark.parametrize(
    ("figures", "text"),
    [
        ((9.39418, 9.39418, 9.39418), "9.39"),
        ((1231.6, 1189, 1276), "1,230 (1,190 to 1,280)"),
        ((0.3783, 0.3668, 0.3902), "0.378 (0.367 to 0.390)"),
        ((4.4, 1.2, 16), "4 (1 to 16)"),
        ((0, 0, 0.0298), "under 0.030"),
        ((0, 0, 131), "under 140"),
        ((0, 0, 3), "under 3.0"),
        ((-12.958, -13.352, -12.564), "-13.0 (-13.4 to -12.6)"),
    ],
)
def test_an_answer_has_the_digits_that_its_error_supports(figures, text):
    assert rounded(v1.Estimate(**dict(zip(("value", "ci95_low", "ci95_high"), figures, strict=True)))) == text


def test_a_table_keeps_its_cells_in_html():
    rows = [["Bus", "MW", "Note"], ["a  <b>", "1 to 2", ""], ["--", "30", "x"]]
    table = TextTable(rows[0], rows[1:], caption="Title", note="And <2> more")
    html = ElementTree.fromstring(f"<div>{as_html(table)}</div>")
    assert [[cell.text or "" for cell in row] for row in html.iter("tr")] == rows
    assert html.find("table/caption").text == "Title"
    assert html.find("p").text == "And <2> more"


def test_a_table_keeps_its_cells_in_the_terminal():
    rows = [["  [b]007", "1e3", ""], ["\x1b[0m", "1.50", ""]]
    assert str(TextTable(["Bus", "MW", "Note"], rows, caption="Title", note="More")).splitlines() == [
        "Title",
        "Bus         MW",
        "--------  ----",
        "  [b]007   1e3",
        "\\x1b[0m   1.50",
        "More",
    ]
