"""The service names fields. On the command line, each gets its flag."""

import re

FLAGS = {
    "MARKOV_CHAIN_JOINT": "--chain joint",
    "PLANNING_METHOD_SEQUENTIAL": "--method sequential",
    "ac": "--ac",
    "backtest_from_hour": "--backtest-from-hour",
    "excess_price_per_mwh": "--excess-price-per-mwh",
    "importance_sampling": "--importance-sampling",
    "max_samples": "--samples",
    "network": "--network",
    "renewable_models": "--wind-history or --wind-scenarios",
    "schedule": "--schedule FILE",
    "seed": "--seed",
    "sequential": "--method sequential",
    "standard": "such as --target-lole-days 0.1",
    "start_time": "--time-zone",
    "tail_states": "--tail-states",
    "target_coefficient_of_variation": "--cov",
    "time_limit_seconds": "--time-limit-seconds",
    "weather_year": "--weather-year",
    "wind_errors": "--wind-moments",
    "with_storage": "--with-storage",
}
_FIELD = re.compile(f"`({'|'.join(FLAGS)})`")


def flagged(text: str) -> str:
    return _FIELD.sub(lambda field: f"{field[0]} ({FLAGS[field[1]]})", text)
