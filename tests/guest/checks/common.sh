# shellcheck shell=bash
# What the checks share. The host reads this file too, for the names and secrets.

IQN_PREFIX=iqn.2026-12.org.example
CHAP_USER=guest CHAP_SECRET=the-secret-of-the-guest
MUTUAL_USER=lunbox MUTUAL_SECRET=the-secret-of-the-target

# on_host REQUEST...: see ../agent.
on_host() {
	local reply
	reply=$({ echo "$*" >&0 && cat; } <>"/dev/tcp/$LAB_GATE/1")
	sed '$d' <<<"$reply"
	[[ ${reply##*$'\n'} == 0 ]]
}

chap_settings() {
	printf '%s\n' "$1.authmethod = CHAP" "$1.username = $CHAP_USER" \
		"$1.password = $CHAP_SECRET" "$1.username_in = $MUTUAL_USER" \
		"$1.password_in = $MUTUAL_SECRET"
}

# The guest has two identities, the interfaces "one" and "two".
discover() {
	local name
	{
		chap_settings discovery.sendtargets.auth
		chap_settings node.session.auth
		echo 'node.session.auth.chap_algs = SHA3-256,SHA256,SHA1,MD5'
		echo 'node.conn[0].iscsi.HeaderDigest = CRC32C'
	} >>/etc/iscsi/iscsid.conf
	systemctl restart iscsid
	for name in one two; do
		iscsiadm -m iface -I $name -o new
		iscsiadm -m iface -I $name -o update -n iface.initiatorname -v "$IQN_PREFIX:$name"
	done
	iscsiadm -m discovery -t sendtargets -p "127.0.0.1:$PORT_A" -I one -I two | tee /tmp/found
	grep -Fx "127.0.0.1:$PORT_A,1 $IQN_PREFIX:store" /tmp/found
	grep -Fx "127.0.0.1:$PORT_B,2 $IQN_PREFIX:store" /tmp/found
}

# node IDENTITY PORT ISCSIADM_ARGUMENT...
node() {
	iscsiadm -m node -T "$IQN_PREFIX:store" -I "$1" -p "127.0.0.1:$2" "${@:3}"
}

# disk IDENTITY PORT LUN: prints the block device.
disk() {
	local session devices
	for session in /sys/class/iscsi_session/*; do
		[[ $(<"$session/ifacename") == "$1" ]] || continue
		grep -qx "$2" "$session"/device/connection*/iscsi_connection/*/persistent_port || continue
		devices=("$session"/device/target*/*:"$3"/block/*)
		[[ -b /dev/${devices[0]##*/} ]] && echo "/dev/${devices[0]##*/}" && return
	done
	return 1
}

# log_in IDENTITY PORT
log_in() {
	node "$1" "$2" --login
	eventually 60 disk "$1" "$2" 0
	eventually 60 disk "$1" "$2" 1
	udevadm settle
}

# verify FIO_ARGUMENT...: random writes, which fio reads back and checks.
verify() {
	fio --name=verify --rw=randwrite --bsrange=4k-128k --ioengine=libaio --iodepth=8 --direct=1 \
		--verify=crc32c --verify_fatal=1 --verify_state_save=0 "$@"
}

# host_logged PATTERN
host_logged() {
	on_host log | grep -E "$1"
}

# host_shows JQ_CONDITION: about "lunboxctl tasks".
host_shows() {
	on_host lunboxctl --json tasks | jq -e "$1"
}
