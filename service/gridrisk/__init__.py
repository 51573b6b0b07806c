"""The gridrisk service: how likely a power system is to run short.

Public: the messages in `gridrisk.v1`, and `gridrisk.server`. The rest is private.
"""

__version__ = "0.1.0"
