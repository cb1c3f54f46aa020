# shellcheck shell=bash
# A CD-ROM drive, which is LUN 9 of the target "boot". The host has made its two images.

drive() {
	disk one "$PORT_A" 9
}

finds_the_drive() {
	iscsiadm -m node -T "$IQN_PREFIX:boot" -I one -p "127.0.0.1:$PORT_A" --login
	eventually 60 drive
	udevadm settle
	[[ $(drive) == /dev/sr* ]]
	has_label FIRST
}

# Only an event of the kernel makes udev read the label again.
has_label() {
	udevadm info --query=property "$(drive)" | grep -x "ID_FS_LABEL=$1"
}

# holds NAME: the image of that name has one file, which says so.
holds() {
	mount -t iso9660 -o ro "$(drive)" /mnt
	grep -x "This is the $1 disc." "/mnt/$1.txt"
	umount /mnt
}

tools_decode_it() {
	sg_get_config "$(drive)" 2>&1 | tee /tmp/config
	grep 'Current profile: CD-ROM' /tmp/config
	grep 'Loading mechanism: Tray type' /tmp/config
	grep 'Logical block size=0x800' /tmp/config
	fails grep -iE 'too short|unknown' /tmp/config
	isoinfo -d -i "$(drive)" | grep -x 'Volume id: FIRST'
	isoinfo -R -f -i "$(drive)" | grep -x /first.txt
	/lib/udev/cdrom_id "$(drive)" | grep -x ID_CDROM_MEDIA_TRACK_COUNT_DATA=1
}

outlasts_a_reconnect() {
	local session
	mount -t iso9660 -o ro "$(drive)" /mnt
	session=$(on_host lunboxctl --json sessions | jq '.sessions[0].id')
	on_host lunboxctl drop "$session"
	dd if="$(drive)" of=/dev/null bs=2k count=64 iflag=direct
	grep -x 'This is the first disc.' /mnt/first.txt
	umount /mnt
}

notices_a_change() {
	on_host insert second
	eventually 60 has_label SECOND
	holds second
	sg_get_config --brief "$(drive)" | grep 'Current profile: DVD-ROM'
	(($(blockdev --getsize64 "$(drive)") == 5 << 30))
}

ejects_and_loads() {
	eject "$(drive)"
	fails sg_turs --verbose "$(drive)" &>/tmp/ready
	grep 'Medium not present' /tmp/ready
	eject --trayclose "$(drive)"
	eventually 60 has_label SECOND
	holds second
}

check 'it finds the CD-ROM drive' finds_the_drive
check 'it mounts the disc' holds first
check 'sg_get_config, isoinfo and udev decode it' tools_decode_it
check 'a reconnect is no change of disc' outlasts_a_reconnect
check 'it notices a change of medium by itself' notices_a_change
check 'it ejects and loads the disc' ejects_and_loads
