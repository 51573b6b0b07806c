import asyncio
import json
import subprocess
import sys

import pandas as pd
import pytest

from gridrisk_client import AsyncClient, InvalidStudyError, Result, v1
from tests.support.systems import adequacy_study, built_in, one_bus, rts_gmlc, unit


def test_importing_the_client_loads_no_heavy_library():
    code = "import sys, gridrisk_client.cli; print({'numba', 'highspy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_asyncio_client_gives_what_the_blocking_one_does(server, client):
    study = adequacy_study(built_in("rbts"), "sequential", max_samples=50_000)
    many_errors = adequacy_study(one_bus([1], *(unit(f"g{n}", -1) for n in range(500))))

    async def calls():
        async with AsyncClient(server.address) as other:
            updates = [update async for update in other.stream(study)]
            with pytest.raises(InvalidStudyError) as refusal:
                await anext(other.stream(many_errors))
            with pytest.raises(InvalidStudyError, match="no generators"):
                await other.evaluate(v1.Study())
            return (
                updates,
                await other.evaluate(study),
                await other.validate(study),
                await other.info(),
                refusal.value,
            )

    updates, result, validation, info, refusal = asyncio.run(calls())
    assert [type(update) for update in updates] == [v1.Progress] * (len(updates) - 1) + [Result]
    assert updates[-1].message.adequacy == result.message.adequacy == client.evaluate(study).message.adequacy
    assert (validation, info, len(refusal.problems)) == (client.validate(study), client.info(), 500)


def test_exact_tables(client):
    tables = client.evaluate(
        adequacy_study(rts_gmlc(), options={"include_outage_table": True}, step_risk=True)
    ).tables
    assert list(tables) == ["run", "summary", "warnings", "indices", "step_risk", "outage_table"]
    assert tables["step_risk"].loss_probability.sum() == pytest.approx(tables["indices"].value["lolh"])
    assert tables["step_risk"].index[-1] == pd.Timestamp("2020-12-31 23:00")
    assert tables["outage_table"].probability.sum() == pytest.approx(1)


def test_sequential_tables(client):
    result = client.evaluate(adequacy_study(built_in("rts79"), "sequential", max_samples=5000))
    yearly = result.tables["yearly"].set_index(["quantity", "statistic"]).sort_index()
    assert yearly.value["loss_hours", "mean"].item() == pytest.approx(result.tables["indices"].value["lolh"])
    assert list(yearly.level["unserved_mwh", "cvar"]) == [0.5, 0.9, 0.95, 0.99]
    assert set(result.tables["events"].quantity) == {
        "duration_hours",
        "unserved_mwh",
        "peak_shortfall_mw",
    }


def test_a_zero_is_a_zero_and_an_absent_figure_is_not(client):
    result = client.evaluate(adequacy_study(one_bus([1], unit("a", 2)), "sampling", max_samples=10))
    row = result.tables["indices"].loc["lolh"]
    assert (row.value, row.ci95_low, pd.isna(row.standard_error)) == (0, 0, True)
    assert list(json.loads(result.to_json())["adequacy"]["indices"]["lolh"]) == [
        "ci95_low",
        "ci95_high",
        "value",
    ]
