# shellcheck shell=bash
# What one host does to a disk that it shares, and the ways out that lunboxctl status names.

both_see_it() {
	log_in one "$PORT_A"
	log_in two "$PORT_A"
}

writes() {
	dd if=/dev/zero of="$(disk "$1" "$PORT_A" 1)" bs=4k count=1 oflag=direct
}

a_stop_spares_the_other() {
	sg_start --stop "$(disk one "$PORT_A" 1)"
	writes two
}

protection_is_shown_and_lifted() {
	sdparm --set SWP --save "$(disk one "$PORT_A" 1)"
	iscsiadm -m session --rescan
	fails writes two
	on_host lunboxctl status | grep "store/1: one has write-protected .*'sdparm --readonly --clear SWP --save'"
	sdparm --readonly --clear SWP --save "$(disk two "$PORT_A" 1)"
	iscsiadm -m session --rescan
	writes one
	writes two
}

check 'two identities share a disk' both_see_it
check 'one stops it, and the other goes on writing' a_stop_spares_the_other
check 'write protection is shown, and is lifted as the status says' protection_is_shown_and_lifted
