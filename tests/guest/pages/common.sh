# shellcheck shell=bash
# What the checks of the pages share.

PREFIX=iqn.2026-12.org.example
HOSTS=iqn.1993-08.org.debian:01
CONFIG=/etc/lunbox/lunbox.conf

# They are on loopback, and come up at every boot as a server's own would.
take_addresses() {
	cat >/etc/systemd/system/addresses.service <<-END
		[Unit]
		Wants=network.target
		Before=network.target
		[Service]
		Type=oneshot
		ExecStart=ip address add 192.0.2.1/32 dev lo
		ExecStart=ip address add 198.51.100.1/32 dev lo
	END
	ln -s ../addresses.service /etc/systemd/system/multi-user.target.wants/
	systemctl start addresses
}

# be_host NAME
be_host() {
	echo "InitiatorName=$HOSTS:$1" >/etc/iscsi/initiatorname.iscsi
	systemctl restart iscsid
}

# disk TARGET LUN
disk() {
	echo "/dev/disk/by-path/ip-192.0.2.1:3260-iscsi-$PREFIX:$1-lun-$2"
}

# lu_is TARGET LUN CONDITION: as its host would find it.
lu_is() {
	lunboxctl --json probe "192.0.2.1/$PREFIX:$1/$2" --initiator "$HOSTS:web1" |
		jq -e ".luns[0] | $3"
}

daemon_pid() {
	systemctl show --value -p MainPID lunbox
}

# Each page starts from a server that serves nothing.
start_afresh() {
	iscsiadm -m node --logoutall all
	iscsiadm -m node -o delete
	rm -f /etc/lunbox/conf.d/* /etc/iscsi/ifaces/node2
	: >"$CONFIG"
	lunboxctl reload
} &>/dev/null
