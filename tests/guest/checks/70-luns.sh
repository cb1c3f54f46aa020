# shellcheck shell=bash
# The target "boot", at which each identity has a LUN 0 of its own, and a scan as OpenStack does it.

# boot_node IDENTITY ISCSIADM_ARGUMENT...
boot_node() {
	iscsiadm -m node -T "$IQN_PREFIX:boot" -I "$1" -p "127.0.0.1:$PORT_A" "${@:2}"
}

# Linux has not heard from the target yet, so it puts the LUN into its INQUIRY as for SCSI-2.
a_manual_scan_finds_one_lun() {
	local host
	node one "$PORT_A" -o update -n node.session.scan -v manual
	node one "$PORT_A" --login
	node one "$PORT_A" -o update -n node.session.scan -v auto
	fails disk one "$PORT_A" 1
	host=$(echo /sys/class/iscsi_host/*)
	echo '0 0 1' >"/sys/class/scsi_host/${host##*/}/scan"
	eventually 60 disk one "$PORT_A" 1
	dd if="$(disk one "$PORT_A" 1)" of=/dev/null count=1
	(($(lsscsi --transport | grep -c "$IQN_PREFIX") == 1))
	udevadm settle
	node one "$PORT_A" --logout
}

each_has_its_own_lun_0() {
	local name
	for name in one two; do
		boot_node $name --login
		eventually 60 disk $name "$PORT_A" 0
		sg_inq --page=sn "$(disk $name "$PORT_A" 0)" | grep -x ".*: disk-of-$name"
		echo "written by $name" | dd of="$(disk $name "$PORT_A" 0)" conv=sync,fsync
	done
	# The second also sees the disk of the first, under its own number.
	eventually 60 disk two "$PORT_A" 1
	dd if="$(disk two "$PORT_A" 1)" count=1 iflag=direct | grep -a 'written by one'
	dd if="$(disk two "$PORT_A" 0)" count=1 iflag=direct | grep -a 'written by two'
	fails disk one "$PORT_A" 1
}

check 'a manual scan finds LUN 1 alone' a_manual_scan_finds_one_lun
check 'two initiators see different disks as LUN 0' each_has_its_own_lun_0
