#!/bin/sh
# Usage: mosquitto-watch.sh RULES_DIR COMMAND...
# Runs Mosquitto once Commonwatt has written its logins, and has it read them again whenever they change.
rules=$1
shift
until [ -s "$rules/passwords" ]; do sleep 1; done

state() { cat "$rules/acl" "$rules/passwords" | sha256sum; }
known=$(state)
"$@" &
broker=$!
trap 'kill "$broker"' TERM INT
while sleep 1 && kill -0 "$broker" 2>/dev/null; do
    now=$(state)
    [ "$now" = "$known" ] || kill -HUP "$broker"
    known=$now
done
wait "$broker"
