"""From three farms' MW history to tomorrow's promises, and how such promises have fared.

python day_ahead_wpcr.py [--server HOST:PORT] [--risk FRACTION]

It first writes made-up files, in the form in which you would bring your own.
"""

import argparse
import tempfile
from contextlib import nullcontext
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

from gridrisk_client import Client, local_server, read_case, v1, with_wind_history

FARMS_MW = {"Cape": 300, "Moor": 200, "Ridge": 150}
NOW = datetime(2030, 7, 14, 12)
TOMORROW_HOUR = 25  # of the case, which starts today at midnight


def write_files(folder: Path) -> None:
    """A case with the forecast for today and tomorrow, and the history up to now."""
    rng = np.random.default_rng(1)
    times = pd.date_range("2030-01-01", "2030-07-15 23:00", freq="h", name="timestamp")

    def weather(memory: float) -> pd.DataFrame:
        """Half of it is common to the farms."""
        shocks = rng.normal(size=(times.size, 1)) + rng.normal(size=(times.size, len(FARMS_MW)))
        series = lfilter([np.sqrt((1 - memory**2) / 2)], [1, -memory], shocks, axis=0)
        return pd.DataFrame(series, times, list(FARMS_MW))

    foreseen = 1.4 * weather(0.98)
    forecast = expit(foreseen)
    actual = expit(foreseen + 0.7 * weather(0.9))
    sizes_mw = pd.Series(FARMS_MW)
    history = (forecast * sizes_mw).add_suffix(" forecast").join((actual * sizes_mw).add_suffix(" actual"))
    history[history.index <= NOW].round(1).to_csv(folder / "history.csv")
    (case := folder / "case").mkdir()
    (case / "buses.csv").write_text("name,area\ncoast,West\nhills,East\n")
    farms = {
        "name": sizes_mw.index,
        "bus": ["coast", "hills", "hills"],
        "capacity_mw": sizes_mw,
        "profile": sizes_mw.index,
    }
    pd.DataFrame(farms).to_csv(case / "generators.csv", index=False)
    forecast.tail(48).to_csv(case / "profiles.csv")


def promise(client: Client, folder: Path, risk: float) -> None:
    case = read_case(folder / "case").as_of(NOW, first_hour=TOMORROW_HOUR)
    case = with_wind_history(case, folder / "history.csv")
    request = v1.WpcrStudy(risks=[risk], include_areas=True, backtest_from_hour=24 * 90 + 1)
    result = client.evaluate(case.study(wpcr=request))
    tables = result.tables
    print(result.answer)

    by_area = tables["area_commitments"].pivot_table("committed_mw", "time", "area")
    total = pd.DataFrame(
        {"forecast": tables["distributions"].forecast_mw, "all together": tables["commitments"].committed_mw}
    )
    print(f"\nTomorrow's promises at a risk of {risk}, in MW")
    print(total.set_index(by_area.index).join(by_area).round().to_string())

    print("\nSince April, such promises for 24 h ahead would have fared so")
    rules = {
        "this model": "backtest",
        "persistence": "backtest_of_persistence",
        "the forecast": "backtest_of_forecast",
    }
    for name, table in rules.items():
        score = tables[table].set_index("lead_hours").loc[24]
        print(f"{name:>12}: {score.shortfall_rate:5.1%} broken, {score.committed_mwh:9,.0f} MWh promised")


def main() -> None:
    parser = argparse.ArgumentParser(description="Day-ahead wind promises from the farms' own history.")
    parser.add_argument("--server", help="default: one started in this process")
    parser.add_argument("--risk", type=float, default=0.1)
    arguments = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        nullcontext(arguments.server) if arguments.server else local_server() as address,
        Client(address) as client,
    ):
        write_files(Path(folder))
        promise(client, Path(folder), arguments.risk)


if __name__ == "__main__":
    main()
