#!/bin/sh
# Runs a command in a new network namespace, which has only loopback. If there can be none, it runs nothing.
exec unshare --map-root-user --net sh -ec 'PATH=$PATH:/usr/sbin ip link set lo up; exec "$@"' sh "$@"
