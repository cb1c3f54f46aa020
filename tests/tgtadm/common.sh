# shellcheck shell=bash
# For the platforms' tests: Debian's unpacked tools, and a real tgtd or the bridge behind them.

here=$(dirname "$(realpath "$0")")
# shellcheck source=tests/support/serve.sh
. "$here/../support/serve.sh"
# shellcheck source=tests/support/tap.sh
. "$here/../support/tap.sh"

children=()

# run_beside_daemon FUNCTION: ends the calling script by running that function.
run_beside_daemon() {
	if ((EUID != 0)); then
		report skipped 'tgtd and tgt-admin need root'
		finish
	fi
	serve with_tools "$1"
	exit
}

with_tools() {
	TOOLS=$("$here/unpack")
	export PATH=$TOOLS/usr/sbin:$PATH PERL5LIB=$TOOLS/usr/share/perl5
	export LD_LIBRARY_PATH
	LD_LIBRARY_PATH=$(printf '%s:' "$TOOLS"/{usr/,}lib/*-linux-gnu)$TOOLS/usr/lib
	trap 'kill -KILL "${children[@]}" 2>/dev/null; wait 2>/dev/null' EXIT
	set +e
	"$1"
	if ((tap_failures)); then tail -n 30 "$LUNBOX_FOLDER"/{log,*/log} | sed 's/^/# /'; fi
	finish
}

# use tgtd|lunbox: starts it, and sets WORK to an empty folder and PORT to its portal's port.
use() {
	WORK=$LUNBOX_FOLDER/$1
	mkdir "$WORK"
	export TGT_IPC_SOCKET=$WORK/socket
	if [[ $1 == tgtd ]]; then
		tgtd --foreground --iscsi portal=127.0.0.1:0 &>"$WORK/log" &
	else
		"$LUNBOX_BUILD/daemon/lunboxctl" --socket "$LUNBOX_FOLDER/control.sock" \
			serve-tgtadm "$TGT_IPC_SOCKET.0" &>"$WORK/log" &
	fi
	children+=($!)
	eventually 30 tgtadm --mode system --op show &>/dev/null
	PORT=$(tgtadm --lld iscsi --mode portal --op show | sed -n 's/^Portal: 127.0.0.1:\(.*\),1$/\1/p')
}

# address IQN [USER%SECRET]
address() {
	echo "iscsi://${2:+$2@}127.0.0.1:$PORT/$1"
}

# disks IQN [USER%SECRET]: logs in, and prints what a host sees of each LU but tgt's controller.
disks() {
	lunboxctl --json probe "$(address "$@")" | jq -c '.luns[] | select(.lun > 0)'
}

is_in_use() {
	[[ $(tgtadm --mode target --op show) == *Connection:* ]]
}

has_no_targets() {
	local shown
	shown=$(tgtadm --mode target --op show)
	[[ ! $shown ]]
}

# with_session URL COMMAND...: the host stays logged in meanwhile, and does not log in again.
with_session() {
	# A new file, or an earlier host's words could be read before this one has emptied it.
	local said
	said=$(mktemp "$WORK/host.XXXXXX")
	iscsi-perf -m 1 "$1" &>"$said" &
	host=$!
	trap 'kill -KILL "$host"' EXIT
	eventually 30 grep -q 'capacity is' "$said"
	kill -STOP "$host"
	is_in_use
	"${@:2}"
}
