"""Generation adequacy: all supply against all load, as if on one bus."""

from gridrisk.studies.adequacy.request import prepare
from gridrisk.studies.adequacy.warm_up import warm_ups

__all__ = ["prepare", "warm_ups"]
