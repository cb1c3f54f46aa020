# shellcheck shell=bash
# A SATA disk, through the tools that speak ATA.

sata() {
	disk one "$PORT_A" 2
}

logs_in_to_sata() {
	log_in one "$PORT_A"
	eventually 60 sata
}

smartctl_reads_it() {
	smartctl -d sat -a "$(sata)" | tee /tmp/smart
	((PIPESTATUS[0] == 0))
	grep -E 'Serial Number: +GUEST42' /tmp/smart
	grep 'self-assessment test result: PASSED' /tmp/smart
	grep Total_LBAs_Read /tmp/smart
}

hdparm_reads_it() {
	hdparm -I "$(sata)" | tee /tmp/hdparm
	grep -E 'Model Number: +LUNBOX SATA DISK' /tmp/hdparm
	grep 'Queue depth: 32' /tmp/hdparm
	grep 'TRIM supported' /tmp/hdparm
	grep 'Checksum: correct' /tmp/hdparm
}

sg_sat_identify_reads_it() {
	local length
	for length in 12 16; do
		sg_sat_identify --len=$length --raw "$(sata)" | dd conv=swab status=none | grep -a GUEST42
	done
}

carries_ext4_and_trims() {
	local before after
	mkfs.ext4 -q "$(sata)"
	mount "$(sata)" /mnt
	verify --filename=/mnt/file --size=12M
	rm /mnt/file
	sync
	before=$(on_host allocated 2)
	fstrim /mnt
	after=$(on_host allocated 2)
	umount /mnt
	echo "# fstrim: from $before to $after bytes"
	((before - after >= 10 << 20))
	on_host e2fsck 2
}

check 'it finds the SATA disk' logs_in_to_sata
check 'smartctl -d sat -a reads it' smartctl_reads_it
check 'hdparm -I reads it' hdparm_reads_it
check 'sg_sat_identify reads it' sg_sat_identify_reads_it
check 'ext4 and fstrim work on it' carries_ext4_and_trims
