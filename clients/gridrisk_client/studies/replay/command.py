"""gridrisk replay"""

from typing import Annotated

from gridrisk import v1
from gridrisk_client.flags.cases import CaseOptions
from gridrisk_client.flags.request import Request
from gridrisk_client.flags.sequential import StorageRuleOption
from gridrisk_client.flags.values import Flag, count, enum_value


def command(
    *,
    sample: Annotated[int, Flag("The year's number in its run, from 1.", "K", least=1, most=2**63)],
    network: Annotated[bool, Flag("The run was composite. Default: adequacy, on one bus.")] = False,
    importance_sampling: Annotated[bool, Flag("As in the run.")] = False,
    storage_rule: StorageRuleOption = None,
    show_from_step: Annotated[int | None, count("The first step to give series for, from 0.")] = None,
    show_steps: Annotated[int | None, count("How many steps to give them for. Default: the rest.")] = None,
    source: CaseOptions,
) -> Request:
    """One year of a sequential run, step by step. Give the run's case, flags and --seed.

    Example: gridrisk replay rbts --seed 1 --sample 7 --network
    """
    request = v1.ReplayStudy(
        sample=sample,
        network=network,
        importance_sampling=importance_sampling,
        storage_rule=enum_value(v1.StorageRule, storage_rule),
        first_step=show_from_step or 0,
        steps=show_steps,
    )
    return source.request(replay=request)
