# shellcheck shell=bash
# Linux's SCSI error handler against a store that holds its I/O.

# hold_under_load DEVICE: starts fio, and returns once a write of it is held.
hold_under_load() {
	echo 2 >"/sys/block/${1##*/}/device/timeout"
	on_host lunboxctl fault store/0 hold --write
	verify --filename="$1" --size=16M &
	eventually 60 host_shows 'any(.tasks[]; .state == "at the store")'
}

# The first abort is answered once the store lets go, and Linux sends the command again.
recovers_by_abort() {
	log_in one "$PORT_A"
	hold_under_load "$(disk one "$PORT_A" 0)"
	eventually 60 host_shows 'any(.tasks[]; .aborted)'
	on_host lunboxctl fault store/0 clear
	wait $!
	host_logged 'ABORT TASK'
	node one "$PORT_A" --logout
}

# No abort can be confirmed, so the handler goes on to its last resort: a new session.
recovers_by_reset() {
	node one "$PORT_A" -o update -n node.session.err_timeo.abort_timeout -v 2
	log_in one "$PORT_A"
	dmesg --clear
	hold_under_load "$(disk one "$PORT_A" 0)"
	eventually 90 sh -c 'dmesg | grep "detected conn error"'
	on_host lunboxctl fault store/0 clear
	wait $!
	dmesg
	fails sh -c 'dmesg | grep "I/O error"'
}

check 'a held LU makes Linux abort, and fio verifies afterwards' recovers_by_abort
check 'a longer hold makes Linux reset, and fio verifies afterwards' recovers_by_reset
