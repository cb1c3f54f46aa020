# shellcheck shell=bash
# Starts the servers that the benchmark compares, runs loads on them, and takes medians.
# The caller sets `work` (a folder), `build`, `rounds` and `seconds`.
# shellcheck disable=SC2154

IQN=iqn.2026-12.org.example:bench
LAST_CORE=$(($(nproc) - 1))
declare -A pid port

free_port() {
	local candidate=$((20000 + RANDOM % 10000))
	while grep -qs "$(printf ':%04X ' "$candidate")" /proc/net/tcp; do candidate=$((candidate + 1)); done
	echo "$candidate"
}

# await NAME COMMAND...: until the command succeeds, while that server lives.
await() {
	until "${@:2}" >/dev/null 2>&1; do
		kill -0 "${pid[$1]}" || { cat "$work/$1.log" && exit 1; } >&2
		sleep 0.002
	done
}

stop() {
	local name
	for name in "$@"; do
		# tgtd ignores SIGTERM while it has a target.
		if [[ $name == tgt ]]; then kill -KILL "${pid[$name]}"; else kill "${pid[$name]}"; fi
		wait "${pid[$name]}" 2>/dev/null || true
		# After an upgrade it is no child of this shell.
		while kill -0 "${pid[$name]}" 2>/dev/null; do sleep 0.01; done
		unset "pid[$name]"
	done
}

keep_cached() {
	local name=pin-${1##*/}
	[[ ${pid[$name]:-} ]] && return
	: >"$work/$name.log"
	"$build/tests/bench/pin" "$1" >"$work/$name.log" 2>&1 &
	pid[$name]=$!
	await "$name" grep -q pinned "$work/$name.log"
}

# let_go FILE...: undoes that.
let_go() {
	local name
	for name in "${@##*/}"; do
		if [[ ${pid[pin-$name]:-} ]]; then stop "pin-$name"; fi
	done
}

# configure NAME DAEMON_LINES: the rest of the configuration comes on the input.
configure() {
	port[$1]=$(free_port)
	{
		printf '[daemon]\nstate_dir = %s.state\ncontrol_socket = %s.sock\n%s\n' "$1" "$1" "$2"
		printf '[portal bench]\nlisten = 127.0.0.1:%s\n' "${port[$1]}"
		cat
	} >"$work/$1.conf"
}

# one_target LU_LINES...: LUs from 1 on, since tgt keeps LUN 0 for itself.
one_target() {
	local lines lun=0
	printf '[target bench]\niqn = %s\nallow = any\n' "$IQN"
	for lines in "$@"; do printf '[lun bench/%d]\n%b\n' $((++lun)) "$lines"; done
}

launch() {
	: >"$work/$1.log"
	"$build/daemon/lunboxd" --config "$work/$1.conf" 2>"$work/$1.log" &
	pid[$1]=$!
	await "$1" grep -q 'is ready' "$work/$1.log"
}

# start_lunbox NAME DAEMON_LINES LU_LINES...
start_lunbox() {
	configure "$1" "$2" < <(one_target "${@:3}")
	launch "$1"
}

control() {
	"$build/daemon/lunboxctl" --socket "$work/$1.sock" "${@:2}"
}

start_bare() {
	port[bare]=$(free_port)
	"$build/tests/bench/bare" "${port[bare]}" "$1" 2>"$work/bare.log" &
	pid[bare]=$!
	await bare grep -q "$(printf ':%04X 0*:0000 0A' "${port[bare]}")" /proc/net/tcp
}

# With the segment and burst lengths of lunbox.
start_tgt() {
	local admin=(tgtadm --lld iscsi --tid 1) setting
	export TGT_IPC_SOCKET=$work/tgt.sock
	port[tgt]=$(free_port)
	tgtd --foreground --iscsi "portal=127.0.0.1:${port[tgt]}" >"$work/tgt.log" 2>&1 &
	pid[tgt]=$!
	await tgt "${admin[@]}" --mode target --op new --targetname "$IQN"
	"${admin[@]}" --mode logicalunit --op new --lun 1 --backing-store "$1"
	"${admin[@]}" --mode target --op bind --initiator-address 127.0.0.1
	for setting in {MaxRecvDataSegment,MaxXmitDataSegment,FirstBurst}Length=262144 MaxBurstLength=1048576; do
		"${admin[@]}" --mode target --op update --name "${setting%=*}" --value "${setting#*=}"
	done
}

pinned() {
	taskset -c "$LAST_CORE" "$@"
}

# Each load prints words like "iops=123".

# load SERVER read|write BYTES DEPTH SESSIONS [OPTION...]
load() {
	pinned "$build/tests/bench/loadgen" "${@:6}" "${port[$1]}" "$IQN" "${LUN:-1}" "${@:2:4}" "$seconds" "${pid[$1]}"
}

url() {
	echo "iscsi://127.0.0.1:${port[$1]}/$IQN/1"
}

iscsi_perf() {
	pinned iscsi-perf -m 32 -b 8 -r -t 2 "$(url "$1")" | tr '\r' '\n' |
		sed -n 's/^iops average \([0-9]*\).*/iops=\1/p' | tail -n 1
}

# qemu_bench SERVER [-w]
qemu_bench() {
	local count=100000
	pinned qemu-img bench -f raw -c "$count" -d 32 -s 4096 -t none "${@:2}" "$(url "$1")" |
		awk -v count="$count" '/^Run completed/ { printf "iops=%.0f\n", count / $4 }'
}

# Prints the ticks that the hypervisor has taken from this machine, and all ticks.
ticks() {
	awk '{ print $9, $2 + $3 + $4 + $5 + $6 + $7 + $8 + $9; exit }' /proc/stat
}

# record KEY COMMAND...: a run from which over 4% were stolen is repeated.
record() {
	local result try stolen all stolen_after all_after
	for ((try = 0; try < 20; try++)); do
		read -r stolen all < <(ticks)
		result=$("${@:2}")
		read -r stolen_after all_after < <(ticks)
		if ((25 * (stolen_after - stolen) <= all_after - all)); then
			echo "$1 $result" >>"$work/results"
			return
		fi
	done
	echo "The hypervisor keeps taking over 4% of the time; try again later." >&2
	exit 1
}

# median KEY FIELD
median() {
	awk -v key="$1" -v field="$2=" '$1 == key {
		for (i = 2; i <= NF; i++) if (index($i, field) == 1) print substr($i, length(field) + 1)
	}' "$work/results" | sort -g | awk '{ all[NR] = $1 } END { print NR ? all[int((NR + 1) / 2)] : "-" }'
}

# most KEY FIELD
most() {
	grep "^$1 " "$work/results" | grep -o " $2=[^ ]*" | cut -d = -f 2 | sort -g | tail -n 1
}

# ratio KEY OTHER_KEY: of their median rates.
ratio() {
	awk -v a="$(median "$1" iops)" -v b="$(median "$2" iops)" 'BEGIN { if (b + 0) printf "%.3f", a / b; else print "-" }'
}

each_round() {
	local round
	for ((round = 0; round < rounds; round++)); do "$@"; done
}

cells() {
	printf '|'
	printf ' %s |' "$@"
	echo
}

# row NAME FIGURE...: the noise leaves two digits of each.
row() {
	local figure rounded=()
	for figure in "${@:2}"; do
		rounded+=("$(awk '{
			for (i = 1; i <= NF; i++)
				if ($i + 0) $i = sprintf($i >= 9.95 ? "%d" : $i >= 0.995 ? "%.1f" : "%.2f", sprintf("%.2g", $i))
			print
		}' <<<"$figure")")
	done
	cells "$1" "${rounded[@]}"
}

heading() {
	printf '\n### %s\n\n' "$1"
	cells "${@:2}"
	printf -- '|---%.0s' "${@:2}"
	echo '|'
}
