"""python -m gridrisk_client is the gridrisk command."""

from gridrisk_client.cli import main

main()
