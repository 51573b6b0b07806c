"""Wind power commitment risk (the book, chapter 4)."""

from gridrisk.studies.wpcr.study import prepare, warm_ups

__all__ = ["prepare", "warm_ups"]
