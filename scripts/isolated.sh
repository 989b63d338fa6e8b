#!/bin/sh
# Run a command with no network but loopback, where that is permitted.
# Elsewhere, scripts/loopback.py alone keeps DDS on this computer.
if unshare -n ip link set lo up 2>/dev/null; then
    exec unshare -n sh -c 'ip link set lo up && exec "$@"' sh "$@"
fi
exec "$@"
