# shellcheck shell=bash
# A snapshot of a file system that is mounted and busy, which is then restored onto the other LU.

# Renames, deletions and syncs keep the journal full.
churn() {
	local i
	for ((i = 0; ; i++)); do
		[[ -e /tmp/enough-churn ]] && return
		mkdir "/mnt/$i"
		cp /usr/bin/{ls,cp,mv} "/mnt/$i"
		mv "/mnt/$i/ls" "/mnt/last"
		if ((i >= 5)); then find "/mnt/$((i - 5))" -delete; fi
		sync "/mnt/$i/cp"
		echo "$i" >/tmp/rounds
	done
}

has_churned() {
	(($(cat /tmp/rounds) >= $1))
}

snapshot_path() {
	on_host lunboxctl --json status |
		jq -r '.luns[] | select(.name == "store/0").path + ".snapshot"'
}

snapshot_while_busy() {
	local churner writer
	log_in one "$PORT_A"
	mkfs.ext4 -qF "$(disk one "$PORT_A" 0)"
	mount "$(disk one "$PORT_A" 0)" /mnt
	cp /usr/bin/bash /mnt/synced
	sync
	churn &
	churner=$!
	verify --filename=/mnt/busy --size=16M --time_based --runtime=600 --verify_backlog=64 \
		--trigger-file=/tmp/enough-fio >/dev/null &
	writer=$!
	eventually 120 test -s /mnt/busy
	eventually 120 has_churned 6
	# So that the guest, which is slow, changes much while the image is written.
	on_host lunboxctl fault store/0 delay 60ms --read
	on_host lunboxctl snapshot store/0 "$(snapshot_path)"
	on_host lunboxctl fault store/0 clear
	touch /tmp/enough-churn /tmp/enough-fio
	wait $churner
	wait $writer
	umount /mnt
}

restore_under_a_host() {
	fails on_host lunboxctl restore store/1 "$(snapshot_path)"
	on_host lunboxctl restore store/1 "$(snapshot_path)" --force
	blockdev --flushbufs "$(disk one "$PORT_A" 1)"
}

is_clean_after_replay() {
	local device
	device=$(disk one "$PORT_A" 1)
	dumpe2fs -h "$device" | grep needs_recovery
	e2fsck -p -E journal_only "$device"
	e2fsck -fn "$device"
	mount -o ro "$device" /mnt
	cmp /usr/bin/bash /mnt/synced
	cmp /usr/bin/cp "$(find /mnt -name cp | sort -V | tail -n 2 | head -n 1)"
	umount /mnt
}

check 'a snapshot is taken of a mounted, busy ext4' snapshot_while_busy
check 'a restore under a host that is logged in takes --force' restore_under_a_host
check 'the image passes e2fsck after journal replay' is_clean_after_replay
