"""The same study with its rows in another order, and results in a form that no order can change."""

import csv
import json
from collections import defaultdict

from google.protobuf.json_format import MessageToDict

from gridrisk import v1
from gridrisk_client import read_case, write_case

# Lists in requests and in system.json whose order is part of their meaning.
_SEQUENCES = ("stages", "bands", "seasons")
LABELS = ("name", "bus", "profile", "generator", "weather_year", "area")


def shuffled(items, rng):
    """Never in the order given, if there is another."""
    order = rng.permutation(len(items)).tolist()
    return [items[at] for at in (order[::-1] if order == sorted(order) else order)]


def shuffle_table(path, rng):
    """Its columns and its rows. A series keeps its times in order, so its weather years or scenarios move."""
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    is_series = bool(rows[0].keys() & {"hour", "timestamp"})
    blocks = defaultdict(list)
    for at, row in enumerate(rows):
        blocks[(row.get("weather_year"), row.get("scenario")) if is_series else at].append(row)
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, shuffled(list(rows[0]), rng))
        writer.writeheader()
        writer.writerows(row for block in shuffled(list(blocks.values()), rng) for row in block)


def shuffle_lists(message, rng):
    """Every list of messages within a message."""
    for field, value in message.ListFields():
        if field.message_type and hasattr(value, "ListFields"):
            shuffle_lists(value, rng)
        elif field.message_type and field.name not in _SEQUENCES:
            items = [type(each).FromString(each.SerializeToString()) for each in value]
            for each in items:
                shuffle_lists(each, rng)
            del value[:]
            value.extend(shuffled(items, rng))


def through_a_folder(study, folder, rng=None):
    """The study, with its system written as a case folder and read again. With `rng` all is shuffled."""
    copy = v1.Study.FromString(study.SerializeToString())
    if rng:
        shuffle_lists(getattr(copy, copy.WhichOneof("kind")), rng)
        for model in copy.system.renewable_models:
            shuffle_lists(model, rng)
        copy.system.renewable_models.reverse()
        copy.system.output_uncertainties.reverse()
        shuffle_lists(copy.system.load_uncertainty, rng)
    write_case(copy.system, folder)
    for path in sorted(folder.glob("*.csv")) if rng else ():
        shuffle_table(path, rng)
    copy.system.CopyFrom(read_case(folder).system)
    return copy


def as_dict(message):
    return MessageToDict(message, preserving_proto_field_name=True)


def labelled_lists(value, path=""):
    """Each list of named entries within a result's dictionary, with its path."""
    if isinstance(value, dict):
        for key, each in value.items():
            yield from labelled_lists(each, f"{path}.{key}")
    elif isinstance(value, list):
        for each in value:
            yield from labelled_lists(each, path)
        if value and all(isinstance(each, dict) and each.keys() & set(LABELS) for each in value):
            yield path, value


def in_no_order(answer):
    """A result's dictionary with its lists of named entries sorted, and without what names rows or files."""
    for _, entries in labelled_lists(answer):
        entries.sort(key=lambda each: json.dumps(each, sort_keys=True))
    for field in ("elapsed_seconds", "threads", "input_sha256"):
        answer["run"].pop(field, None)
    answer.pop("warnings", None)
    return answer
