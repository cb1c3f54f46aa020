# shellcheck shell=bash
# A PC without drives, under QEMU. It reaches the daemon at 192.0.2.1:3260, and nothing else.

PATIENCE=240 # seconds for one run of the machine
BOOTED=33    # QEMU's exit status when a boot program writes 0x10 to the exit port

# machine QEMU_ARGUMENT...: becomes QEMU, with the serial port as input and output.
# The boot programs write to the files "tail" and "ibft".
machine() {
	local network=user,id=net,restrict=on,ipv6=off,net=192.0.2.0/24
	echo "exec socat FD:0,nodelay TCP:127.0.0.1:$LUNBOX_PORT_A,nodelay 2>/dev/null" >relay
	exec timeout --foreground -k 5 $PATIENCE \
		qemu-system-x86_64 -nodefaults -display none -no-reboot -machine q35,graphics=off -accel tcg \
		-netdev "$network,guestfwd=tcp:192.0.2.1:3260-cmd:sh relay" \
		-device virtio-net,netdev=net,romfile= \
		-chardev stdio,id=console,logfile=console -serial chardev:console \
		-chardev file,id=tail,path=tail -device isa-debugcon,iobase=0xe9,chardev=tail \
		-chardev file,id=ibft,path=ibft -device isa-debugcon,iobase=0xea,chardev=ibft \
		-device isa-debug-exit,iobase=0xf4 "$@"
}

# The end of what the firmware printed, without the terminal's control sequences.
show_console() {
	sed 's/\x1b\[[0-9;=?]*[a-zA-Z]/ /g' console | tr -cd '[:print:]\n' | tr -s ' ' | tail -c 2000
	echo
}

# booted STATUS HOST MEDIUM: the boot program ran, read the end of that medium through the firmware,
# and found an iBFT with all that an operating system needs to log in as that host.
booted() {
	local text
	show_console
	(($1 == BOOTED))
	tail -c "$TAIL_SIZE" "$3" | cmp - tail
	for text in "$IQN_PREFIX:"{boot,"$2"} {secret-of,proof-for}-"$2"; do grep -qaF "$text" ibft; done
}
