# shellcheck shell=bash
# docs/multipath-and-fencing.md

# Priority 50 is what multipath gives a path that ALUA calls optimized.
shows_two_disks_with_two_paths() {
	follow multipath-and-fencing 'multipath -ll' >paths
	(($(grep -c 'queue_if_no_path' paths) == 2 && $(grep -c 'prio=50' paths) == 2 &&
		$(grep -c 'active ready running' paths) == 4))
}

joins_the_paths() {
	local map
	cp /shared/examples/cluster.conf "$CONFIG"
	lunboxctl reload
	be_host node1
	block multipath-and-fencing no_path_retry >/etc/multipath.conf
	follow multipath-and-fencing --login
	eventually 90 shows_two_disks_with_two_paths || { cat paths && false; }
	map=/dev/mapper/$(awk '/LUNBOX/ { print $1; exit }' paths)
	udevadm wait --timeout=90 "$map"
	writes_to "$map"
}

writes_to() {
	[[ -b $1 ]] && dd if=/dev/urandom of="$1" bs=4k count=1 oflag=direct
}

# Leaves one path for node 1, and one for node 2, which is a second identity of this guest.
become_two_nodes() {
	udevadm settle
	systemctl stop multipathd.service multipathd.socket
	multipath -F
	rm /etc/multipath.conf
	: >/etc/multipath/wwids
	iscsiadm -m node -p 198.51.100.1 --logout
	iscsiadm -m iface -I node2 -o new
	iscsiadm -m iface -I node2 -o update -n iface.initiatorname -v "$HOSTS:node2"
	iscsiadm -m node -T "$PREFIX:cluster" -p 192.0.2.1:3260,1 -I node2 -o new
}

# disk_of_session IFACE: its LUN 0.
disk_of_session() {
	local session devices
	session=$(grep -lx "$1" /sys/class/iscsi_session/*/ifacename)
	devices=("${session%/*}"/device/target*/*:0/block/*)
	[[ -b /dev/${devices[0]##*/} ]] && echo "/dev/${devices[0]##*/}"
}

# The two nodes would each have the page's name for the disk. Here the comments choose the device.
fences() {
	local commands line disk nodes=()
	become_two_nodes
	commands=$(block multipath-and-fencing --preempt-abort)
	eval "${commands%%$'\n'*}"
	udevadm wait --timeout=60 --settle "$disk"
	nodes[1]=$(realpath "$disk")
	iscsiadm -m node -I node2 --login
	nodes[2]=$(eventually 60 disk_of_session node2)
	udevadm settle
	writes_to "${nodes[2]}"
	while read -r line; do
		disk=${nodes[${line##*# on node }]}
		eval "$line"
	done <<<"${commands#*$'\n'}"
	writes_to "${nodes[1]}"
	fails writes_to "${nodes[2]}"
	follow multipath-and-fencing 'lunboxctl reservations' | tee keys
	grep node1 keys
	fails grep node2 keys
}
