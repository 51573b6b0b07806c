#!/usr/bin/env bash
# Builds the image without a Docker engine, and runs studies in it as its own user on a read-only root.
# Run as root, with buildah. Arguments go to the build, such as --build-arg BASE=IMAGE.
set -euo pipefail
cd "$(dirname "$0")/.."
export BUILDAH_ISOLATION=chroot STORAGE_DRIVER=vfs BUILDAH_FORMAT=docker
buildah build --tag gridrisk "$@" .
container=$(buildah from gridrisk)
trap 'buildah rm "$container" >/dev/null' EXIT
buildah run --volume "$(buildah mount "$container")/opt/gridrisk:/opt/gridrisk:ro" \
    --env GRIDRISK_LISTEN=127.0.0.1:50151 --env GRIDRISK_HEALTH_LISTEN=127.0.0.1:50152 \
    --env GRIDRISK_METRICS_LISTEN=127.0.0.1:0 "$container" bash -euc '
    echo "user $(id -u), with $(find / -xdev -writable -type f -not -path "/proc/*" 2>/dev/null | wc -l) writable files"
    TMPDIR=/nonexistent gridrisk serve &
    server=$!
    trap "kill $server; wait $server" EXIT
    # Compiling would take over a minute.
    until gridrisk health --server 127.0.0.1:50152 2>/dev/null; do [ $SECONDS -lt 30 ]; sleep 1; done
    gridrisk composite rts79 --server 127.0.0.1:50151 --seed 1
    gridrisk markov rts79 --server 127.0.0.1:50151 --seed 1 --samples 20'
