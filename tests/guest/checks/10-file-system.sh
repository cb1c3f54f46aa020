# shellcheck shell=bash
# The main job: a file system on an LU.

logs_in() {
	log_in one "$PORT_A"
	grep -x 1 /sys/class/iscsi_connection/*/header_digest
	grep -x "$MUTUAL_USER" /sys/class/iscsi_session/*/username_in
}

carries_ext4() {
	mkfs.ext4 -q "$(disk one "$PORT_A" 0)"
	mount "$(disk one "$PORT_A" 0)" /mnt
	verify --filename=/mnt/first --size=24M
}

survives_reset() {
	local device
	device=$(disk one "$PORT_A" 0)
	verify --filename=/mnt/second --size=16M --time_based --runtime=4 --verify_backlog=64 &
	eventually 60 test -s /mnt/second
	sg_reset --no-esc --device "$device"
	sg_reset --no-esc --target "$device"
	wait $!
	host_logged 'LOGICAL UNIT RESET'
	host_logged 'TARGET WARM RESET'
	verify --filename=/mnt/first --size=24M --verify_only
}

trims() {
	local before after
	rm /mnt/first
	sync
	before=$(on_host allocated 0)
	fstrim /mnt
	after=$(on_host allocated 0)
	echo "# fstrim: from $before to $after bytes"
	((before - after >= 20 << 20))
}

logs_out_clean() {
	umount /mnt
	node one "$PORT_A" --logout
	on_host lunboxctl --json sessions | jq -e '.sessions == []'
	on_host e2fsck 0
}

check 'it logs in with mutual CHAP and header digests' logs_in
check 'ext4 passes fio --verify' carries_ext4
check 'I/O survives sg_reset of the LU and the target' survives_reset
check 'fstrim shrinks the backing file' trims
check 'after the logout e2fsck finds the backing file clean' logs_out_clean
