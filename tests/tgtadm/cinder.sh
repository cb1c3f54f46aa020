# shellcheck shell=bash
# Starts volume_service.py and talks to it. The guest uses this too.

# start_cinder: after `use`. Cinder's tgt-admin reads the targets.conf that includes its volumes.
# shellcheck disable=SC2154
start_cinder() {
	mkdir "$WORK"/{bin,volumes}
	echo "include $WORK/volumes/*" >"$WORK/targets.conf"
	printf '#!/bin/sh\nexec %q --conf %q "$@"\n' "$TOOLS/usr/sbin/tgt-admin" "$WORK/targets.conf" \
		>"$WORK/bin/tgt-admin"
	chmod +x "$WORK/bin/tgt-admin"
	PATH=$WORK/bin:$PATH PYTHONPATH=$TOOLS/usr/lib/python3/dist-packages \
		/usr/bin/python3 "$here/volume_service.py" "$WORK" "$PORT" &>>"$WORK/log" &
	children+=($!)
	eventually 300 test -s "$WORK/port" -o ! -d "/proc/$!"
	CINDER_PORT=$(<"$WORK/port")
}

# cinder METHOD: prints its result.
cinder() {
	local connection
	exec {connection}<>"/dev/tcp/127.0.0.1/$CINDER_PORT"
	echo "$1" >&"$connection"
	head -n 1 <&"$connection" |
		jq -cn 'input | if has("error") then .error | halt_error else .result end'
}
