# shellcheck shell=bash
# Linux's SCSI error handler against a store that holds its I/O.

# hold_under_load DEVICE TIMEOUT: starts fio, and returns once a write of it is held.
hold_under_load() {
	echo "$2" >"/sys/block/${1##*/}/device/timeout"
	on_host lunboxctl fault store/0 hold --write
	verify --filename="$1" --size=8M &
	eventually 60 host_shows 'any(.tasks[]; .state == "at the store")'
}

# The first abort is answered once the store lets go, and Linux sends the command again.
recovers_by_abort() {
	log_in one "$PORT_A"
	hold_under_load "$(disk one "$PORT_A" 0)" 2
	eventually 60 host_shows 'any(.tasks[]; .aborted)'
	on_host lunboxctl fault store/0 clear
	wait $!
	host_logged 'ABORT TASK'
}

# The kernel's LU reset handler, which sg_reset calls, gets no answer while a write is held.
waits_for_lu_reset() {
	local device load
	device=$(disk one "$PORT_A" 0)
	hold_under_load "$device" 120
	load=$!
	sg_reset --no-esc --device "$device" &
	eventually 60 host_shows 'any(.tasks[]; .aborted)'
	kill -0 $!
	on_host lunboxctl fault store/0 clear
	wait $!
	wait $load
	node one "$PORT_A" --logout
}

# No abort can be confirmed, so the handler goes on to its last resort: a new session.
recovers_by_reset() {
	node one "$PORT_A" -o update -n node.session.err_timeo.abort_timeout -v 2
	log_in one "$PORT_A"
	dmesg --clear
	hold_under_load "$(disk one "$PORT_A" 0)" 2
	eventually 90 sh -c 'dmesg | grep "detected conn error"'
	on_host lunboxctl fault store/0 clear
	wait $!
	dmesg
	# Those flags mark read-ahead, such as udev's, which Linux never retries.
	fails sh -c 'dmesg | grep "I/O error" | grep -v "flags 0x8[0-9a-f]700"'
}

check 'a held LU makes Linux abort, and fio verifies afterwards' recovers_by_abort
check 'an LU reset waits for held writes, and fio verifies afterwards' waits_for_lu_reset
check 'a longer hold makes Linux reset the session, and fio verifies afterwards' recovers_by_reset
