# shellcheck shell=bash
# docs/migration.md

OLD_IMAGE=/srv/images/old.img

links() {
	udevadm wait --timeout=60 --settle "$(disk old 1)"
	udevadm info -q symlink "$(disk old 1)" | xargs -n 1 | sed -n 's|^disk/by-id/||p' | sort
}

# listed_links FATE: from the page's table.
listed_links() {
	sed -n "s/^| .\\(.*\\). | $1 |$/\\1/p" /shared/docs/migration.md | sort
}

serve_with_tgt() {
	mkdir "${OLD_IMAGE%/*}"
	head -c 16M /dev/zero >"$OLD_IMAGE"
	printf '%s\n' "<target $PREFIX:old>" "backing-store $OLD_IMAGE" '</target>' \
		>/etc/tgt/conf.d/old.conf
	ln -s /lib/systemd/system/tgt.service /etc/systemd/system/multi-user.target.wants/
	systemctl start tgt
	be_host web1
	iscsiadm -m discovery -t sendtargets -p 192.0.2.1
	iscsiadm -m node -T "$PREFIX:old" --login
	links >links.before
	head -c 1M /dev/urandom >old.data
	dd if=old.data of="$(disk old 1)" bs=1M oflag=direct
}

import_from_url() {
	follow migration 'install -m'
	follow migration 'import iscsi://'
	fails lunboxd --config /etc/lunbox/old.new --check
	follow migration 'sed -i'
}

prepare_the_move() {
	import_from_url
	follow migration before.json
	follow migration ReadWritePaths
	[[ $(systemctl show --value -p StatusText lunbox) == 'Targets: 0, LUs: 0,'* ]]
}

switch_over() {
	follow migration --logout
	follow migration 'disable --now tgt'
	follow migration after.json
	follow migration --login
	fails pgrep -x tgtd
	jq -e '.luns[0].naa' after.json
	diff <(jq -S 'del(.luns[0])' before.json) <(jq -S . after.json)
	links >links.after
	cmp -n 1M old.data "$(disk old 1)"
}

links_are_as_listed() {
	[[ -s links.after ]]
	diff <(listed_links Stays) <(comm -12 links.before links.after)
	diff <(listed_links Vanishes) <(comm -23 links.before links.after)
}

stays_thick() {
	mkfs.ext4 -q "$(disk old 1)"
	(($(lsblk -bndo DISC-MAX "$(disk old 1)") == 0))
	(($(du --block-size=1M "$OLD_IMAGE" | cut -f 1) >= 16))
}

# LIO. The host has the first disk as LUN 1, and may only read the second, which is its LUN 4.

THIN_IMAGE=/srv/images/thin.img
LIO_USER=web1 LIO_SECRET=the-secret-of-web1

use_the_secret() {
	export LIBISCSI_CHAP_USERNAME=$LIO_USER LIBISCSI_CHAP_PASSWORD=$LIO_SECRET
}

configure_lio() {
	local tpg=/iscsi/$PREFIX:old/tpg1 acl=/iscsi/$PREFIX:old/tpg1/acls/$HOSTS:web1
	targetcli <<-END
		/backstores/fileio create a-disk-with-a-long-name $OLD_IMAGE
		/backstores/fileio create thin $THIN_IMAGE write_back=false
		/backstores/fileio/thin set attribute block_size=4096 emulate_tpu=1
		/backstores/block create volume $1 readonly=true
		/backstores/ramdisk create memory 1M
		/iscsi create $PREFIX:old
		$tpg set attribute authentication=1
		$tpg/luns create /backstores/fileio/a-disk-with-a-long-name
		$tpg/luns create /backstores/fileio/thin
		$tpg/luns create /backstores/ramdisk/memory
		$tpg/luns create /backstores/block/volume
		$tpg/acls create $HOSTS:web1 add_mapped_luns=false
		$acl create 1 0
		$acl create 4 1 write_protect=1
		$acl create 3 3 write_protect=1
		$acl set auth userid=$LIO_USER password=$LIO_SECRET
		exit
	END
}

# disk_keys FILE SECTION: the lines that say what a host sees.
disk_keys() {
	sed -n "\\|^\\[lun $2]|,/^$/p" "$1" |
		grep -E '^(naa|serial|vendor|product|revision|block_size|thin|rotation_rate) ='
}

# The service may open no block device yet, so that LU goes once the two imports agree on it.
imports_agree() {
	local device pair
	use_the_secret
	head -c 16M /dev/zero >"$OLD_IMAGE"
	head -c 8M /dev/urandom | tee thin.data >"$THIN_IMAGE"
	truncate -s 8M volume
	device=$(losetup --find --show volume)
	systemctl unmask rtslib-fb-targetctl
	systemctl enable --now rtslib-fb-targetctl
	configure_lio "$device"
	lunboxctl import /etc/rtslib-fb-target/saveconfig.json >derived 2>notes
	lunboxctl import iscsi://192.0.2.1 --initiator "$HOSTS:web1" >reported
	for pair in 0:1 1:4 3:3; do
		disk_keys derived "old/${pair%:*}" >keys
		disk_keys reported "old/${pair#*:}" | sort | diff <(sort keys) -
	done
	cat notes
	[[ $(grep 'left out' notes) == *'lun2: it is left out, since /backstores/ramdisk/memory'* ]]
	(($(grep -c 'left out' notes) == 1))
	targetcli /backstores/block delete volume
	losetup --detach "$device"
}

# What the host's kernel and udev make of both disks.
host_view() {
	local lun device
	for lun in 1 4; do
		device=$(disk old "$lun")
		udevadm wait --timeout=60 --settle "$device"
		/lib/udev/scsi_id --whitelisted "$device"
		lsblk -bndo WWN,VENDOR,MODEL,REV,SIZE,LOG-SEC,PHY-SEC,RO,ROTA "$device"
		sg_readcap --readonly --16 "$device" | grep -o 'lbpme=.'
		sdparm --quiet --readonly --get WCE=1 "$device"
	done
}

serve_with_lio() {
	iscsiadm -m discovery -t sendtargets -p 192.0.2.1
	iscsiadm -m node -T "$PREFIX:old" -o update -n node.session.auth.authmethod -v CHAP \
		-n node.session.auth.username -v "$LIO_USER" -n node.session.auth.password -v "$LIO_SECRET"
	iscsiadm -m node -T "$PREFIX:old" --login
	host_view | tee view.before
	(($(grep -c '^36001405' view.before) == 2))
	(($(lsblk -ndo RO "$(disk old 4)") == 1))
	links >links.before
	head -c 1M /dev/urandom >old.data
	dd if=old.data of="$(disk old 1)" bs=1M oflag=direct
}

host_sees_what_lio_showed() {
	follow migration after.json
	follow migration --login
	diff <(jq -S '.luns |= sort_by(.lun)' before.json) <(jq -S . after.json)
	host_view | diff view.before -
	links | comm -23 links.before - | diff <(grep ^scsi-1 links.before) -
	cmp -n 1M old.data "$(disk old 1)"
	cmp thin.data "$(disk old 4)"
	fails env -u LIBISCSI_CHAP_USERNAME -u LIBISCSI_CHAP_PASSWORD \
		lunboxctl probe "192.0.2.1/$PREFIX:old" --initiator "$HOSTS:web1"
}

move_by_file() {
	use_the_secret
	import_from_url
	sed -i "s|^path =$|path = $THIN_IMAGE|" /etc/lunbox/old.new
	mv /etc/lunbox/{old.new,by-url}
	follow migration 'install -m'
	follow migration saveconfig.json
	follow migration before.json
	chown lunbox: "$THIN_IMAGE"
	follow migration --logout
	follow migration 'targetctl clear'
	host_sees_what_lio_showed
}

# Without the disks' records, so that their identities can only come from the import.
move_by_url() {
	use_the_secret
	follow migration --logout
	rm /etc/lunbox/conf.d/old.conf
	lunboxctl reload
	eventually 30 lunboxctl forget "$OLD_IMAGE"
	eventually 30 lunboxctl forget "$THIN_IMAGE"
	mv /etc/lunbox/{by-url,old.new}
	host_sees_what_lio_showed
}
