# shellcheck shell=bash
# A PC with UEFI, whose own iSCSI driver is set up in the menu as docs/diskless-boot.md says.
here=$(dirname "$(realpath "$0")")
. "$here/site.sh"
. "$here/machine.sh"
. "$here/menu.sh"

OVMF=/usr/share/OVMF

make_media() {
	mkdir -p iso EFI/BOOT
	gcc -O1 -Wall -Wextra -Werror -ffreestanding -fpie -fno-stack-protector -fno-ident \
		-fno-asynchronous-unwind-tables -c "$here/uefi.c"
	ld -m i386pep --subsystem 10 -e start -s -o EFI/BOOT/BOOTX64.EFI uefi.o
	mformat -C -f 1440 -i pc1.img
	mcopy -s -i pc1.img EFI ::
	cp pc1.img iso/boot
	xorriso -as mkisofs -quiet -e boot -no-emul-boot -o installer.iso iso
}

# Starts the machine with the settings that it has saved. Its network drivers need random numbers.
power_on() {
	rm -f keys display
	mkfifo keys display
	machine -drive if=pflash,format=raw,readonly=on,file=$OVMF/OVMF_CODE_4M.fd \
		-drive if=pflash,format=raw,file=settings -device virtio-rng "$@" <keys >display &
	qemu=$!
	trap 'kill $qemu' EXIT
	exec {keyboard}>keys {display}<display
}

power_off() {
	trap - EXIT
	kill "$qemu"
	wait "$qemu" || true
}

power_on_to_menu() {
	power_on -boot menu=on,splash-time=65000
	enter_menu
}

# add_attempt LUN
add_attempt() {
	cp $OVMF/OVMF_VARS_4M.fd settings
	power_on_to_menu
	choose 'Device Manager'
	choose 'iSCSI Configuration'
	fill 'iSCSI Initiator Name' "$IQN_PREFIX:pc1"
	choose 'Add an Attempt'
	choose MAC
	pick_second 'iSCSI Mode'
	fill_number 'Connection Establishing' 20000
	fill 'Initiator IP Address' 192.0.2.15
	fill 'Initiator Subnet Mask' 255.255.255.0
	fill 'Target Name' "$IQN_PREFIX:boot"
	fill 'Target Address' 192.0.2.1
	fill 'Boot LUN' "$1"
	pick_second 'CHAP Type'
	fill 'CHAP Name' pc1
	fill 'CHAP Secret' secret-of-pc1
	fill 'Reverse CHAP Name' lunbox
	fill 'Reverse CHAP Secret' proof-for-pc1
	choose 'Save Changes'
	[[ $screen == *'MAC Selection'* ]]
	power_off
}

# The LU is the last of six entries.
put_lu_first() {
	power_on_to_menu
	choose 'Boot Maintenance Manager'
	choose 'Boot Options'
	choose 'Change Boot Order'
	press "$ENTER" 'Complete Entry'
	press "$DOWN$DOWN$DOWN$DOWN$DOWN+++++$ENTER"
	[[ $screen == *'[05;31H<UEFI LUNBOX'* ]]
	choose 'Commit Changes'
	power_off
}

# boots MEDIUM: with no key pressed, since the menu would give the LU a second try. PXE comes next.
boots() {
	local text status=0
	power_on
	while read -r -d . -u "$display" text; do
		if [[ $text == *'Start PXE'* ]]; then kill "$qemu" && break; fi
	done
	wait "$qemu" || status=$?
	trap - EXIT
	booted "$status" pc1 "$1"
}
