#!/usr/bin/env bash
# Rewrites constraints.txt with the newest versions that install together.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT
python3.11 -m venv "$scratch"
"$scratch/bin/pip" install --quiet --editable '.[demo,test,lint,bench]'
{
  echo "# The versions that the Makefile installs. Written by scripts/pin.sh."
  "$scratch/bin/pip" freeze --exclude-editable
} > constraints.txt
