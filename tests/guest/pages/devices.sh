# shellcheck shell=bash
# docs/devices.md. The volume group is on the virtio disk, and the md array on the NVMe drive.

VOLUMES=/etc/lunbox/conf.d/volumes.conf
VIRTIO=/dev/disk/by-id/virtio-lab1
NVME=/dev/disk/by-id/nvme-QEMU_NVMe_Ctrl_lab2
ARRAY=/dev/md0

# add_lu LUN PATH
add_lu() {
	printf '[lun store/%d]\npath = %s\n' "$1" "$2" >>"$VOLUMES"
}

has_capacity() {
	[[ -b $1 ]] && (($(blockdev --getsize64 "$1") > 0))
}

# attach TARGET LUN
attach() {
	if ! iscsiadm -m session | grep -F "$PREFIX:$1 "; then
		iscsiadm -m node -T "$PREFIX:$1" -p 192.0.2.1:3260,1 -o new
		iscsiadm -m node -T "$PREFIX:$1" --login
	fi
	iscsiadm -m session --rescan
	eventually 60 has_capacity "$(disk "$@")"
}

wwid() {
	/lib/udev/scsi_id --whitelisted "$(disk "$@")"
}

# mark TARGET LUN: as its host, notes its WWID and writes to it.
mark() {
	attach "$@"
	wwid "$@" >"$1.wwid"
	head -c 1M /dev/urandom >"$1.data"
	dd if="$1.data" of="$(disk "$@")" bs=1M oflag=direct
}

# is_back TARGET LUN
is_back() {
	eventually 120 lu_is "$@" .ready
	attach "$@"
	wwid "$@" | cmp - "$1.wwid"
	cmp -n 1M "$1.data" "$(disk "$@")"
}

serve_a_volume() {
	printf 'label: gpt\nsize=1500M\nsize=16M\n' | sfdisk -q "$VIRTIO"
	udevadm wait --timeout=60 "$VIRTIO-part1"
	vgcreate vg0 "$VIRTIO-part1"
	follow devices 'lunbox-allow lvm'
	block devices '[lun store/1]' >"$VOLUMES"
	lunboxctl reload
	mark store 1
}

# At boot this one is left inactive. It has a target to which the host does not log in then, since
# Linux would wait 100 s for it to spin up.
serve_a_later_volume() {
	local pid
	pid=$(daemon_pid)
	lvcreate --virtualsize 64M --thinpool pool --name late vg0
	lvchange --setactivationskip y vg0/late
	printf '%s\n' '[target late]' "iqn = $PREFIX:late" 'allow = web1' \
		'[lun late/0]' 'path = /dev/vg0/late' >>"$VOLUMES"
	lunboxctl reload
	mark late 0
	[[ $(daemon_pid) == "$pid" ]]
	fails cmp -s store.wwid late.wwid
}

late_volume_is_back() {
	lu_is late 0 '.ready == false'
	[[ ! -e /dev/vg0/late ]]
	lvchange --activate y --ignoreactivationskip vg0/late
	is_back late 0
	journalctl -b -u lunbox -o cat >log
	(($(grep -c 'lunboxd .* is ready' log) == 1))
	fails grep -E '^(Reloading|reload:)' log
}

# In MiB. The pool has 1 GiB.
pool_use() {
	lvs --noheadings -o data_percent vg0/pool | awk '{ printf "%d", $1 * 10.24 }'
}

fstrim_shrinks_the_pool() {
	local full
	mkfs.ext4 -q -E lazy_itable_init=0 "$(disk store 1)"
	mount --mkdir "$(disk store 1)" /media/thin
	dd if=/dev/zero of=/media/thin/big bs=1M count=32 conv=fsync
	rm /media/thin/big
	sync /media/thin
	full=$(pool_use)
	fstrim /media/thin
	echo "# the pool held $full MiB, and now $(pool_use) MiB"
	(($(pool_use) <= full - 30))
	umount /media/thin
}

by_partuuid() {
	echo "/dev/disk/by-partuuid/$(lsblk -no PARTUUID "$1")"
}

serve_other_kinds() {
	local lun
	printf 'label: gpt\nsize=32M\nsize=32M\nsize=16M\n' | sfdisk -q "$NVME"
	udevadm wait --timeout=60 "$NVME"-part{1,2,3}
	echo 'AUTO -all' >/etc/mdadm/mdadm.conf
	mdadm --create "$ARRAY" --run --level 1 --raid-devices 2 --assume-clean "$NVME"-part[12]
	udevadm settle
	add_lu 3 "$(by_partuuid "$VIRTIO-part2")"
	add_lu 4 "$(by_partuuid "$NVME-part3")"
	add_lu 5 /dev/disk/by-id/md-uuid-*
	lunboxctl reload
	for lun in 3 4 5; do lu_is store $lun '.ready == false'; done
	lunbox-allow all
	for lun in 3 4 5; do lu_is store $lun .ready; done
}

lvm_is_idle() {
	udevadm settle
	[[ ! $(systemctl list-jobs --no-legend 'lvm-activate-*') ]] &&
		! systemctl -q is-active lvm-activate-hostvg
}

# As at boot, the array appears before lunbox opens it, and LVM remembers nothing of it.
reappear() {
	systemctl stop lunbox
	eventually 60 lvm_is_idle # udev probes a device that a writer has closed
	mdadm --stop "$ARRAY"
	eventually 60 lvm_is_idle
	systemctl reset-failed
	rm -f /run/lvm/{pvs,vgs}_online/* /run/lvm/hints
	mdadm --assemble "$ARRAY" "$NVME"-part[12]
	eventually 60 lvm_is_idle
	systemctl start lunbox
}

# The group is written on the array itself, which leaves there what a host would.
lvm_takes_the_array() {
	umount /mnt
	iscsiadm -m node --logoutall all
	systemctl stop lunbox
	vgcreate hostvg "$ARRAY"
	lvcreate --size 4M --name root --activate n --zero n hostvg
	# udev activates a new group in the background, and if that comes late it takes the volume too.
	eventually 60 lvm_is_idle
	vgchange --activate n hostvg
	reappear
	udevadm wait --timeout=60 /dev/hostvg/root
	lu_is store 5 '.ready == false'
	follow devices 'vgchange --activate n'
	eventually 120 lu_is store 5 .ready
}

set_global_filter() {
	block devices global_filter >>/etc/lvm/lvmlocal.conf
}

use_devices_file() {
	follow devices vgimportdevices
}

# lvm_keeps_away REMEDY
lvm_keeps_away() {
	: >/etc/lvm/lvmlocal.conf
	"$1"
	reappear
	[[ $(blkid --probe -o value -s TYPE "$ARRAY") == LVM2_member && ! -e /dev/hostvg/root ]]
	lu_is store 5 .ready
	lvs vg0/web1
}
