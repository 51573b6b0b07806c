"""Generation and transmission together (the book, chapters 7 and 8; Hou et al., 2021)."""

from gridrisk.studies.composite.request import prepare, warm_ups

__all__ = ["prepare", "warm_ups"]
