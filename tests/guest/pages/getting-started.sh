# shellcheck shell=bash
# docs/getting-started.md

# The real build-deb has run outside the guest, where there is a compiler.
install_package() {
	mkdir packaging
	printf '#!/bin/sh\necho /shared/lunbox.deb\n' >packaging/build-deb
	chmod +x packaging/build-deb
	follow getting-started build-deb
	systemctl -q is-active lunbox
}

mount_a_disk() {
	be_host web1
	follow getting-started InitiatorName | grep -x "InitiatorName=$HOSTS:web1"
	block getting-started '[portal lan]' >"$CONFIG"
	follow getting-started 'lunboxctl probe'
	follow getting-started mkfs.ext4
	follow getting-started node.startup
	follow getting-started own-host.conf
	[[ $(findmnt -no SOURCE /mnt) == "$(realpath "$(disk store 0)")" ]]
}

# Only an unmount that comes before lunbox stops can save this.
leave_data() {
	mountpoint /mnt
	head -c 1M /dev/urandom | tee unflushed >/mnt/unflushed
}

is_mounted_again() {
	eventually 120 mountpoint -q /mnt
	cmp unflushed /mnt/unflushed
	journalctl -b -1 -u lunbox -o cat | tail -n 5 | grep -x stopped
	fails journalctl -q --grep 'ordering cycle'
}
