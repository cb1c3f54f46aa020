# shellcheck shell=bash
# Two hosts fence each other, as a cluster does.

WRITE_EXCLUSIVE_REGISTRANTS_ONLY=5

register() {
	sg_turs "$1" || sg_turs "$1" # a fenced host has a unit attention pending
	sg_persist --no-inquiry --out --register-ignore --param-sark="$2" "$1"
}

both_log_in() {
	log_in one "$PORT_A"
	log_in two "$PORT_A"
}

# fences FENCER VICTIM
fences() {
	local fencer victim checksum type=--prout-type=$WRITE_EXCLUSIVE_REGISTRANTS_ONLY
	fencer=$(disk "$1" "$PORT_A" 0) victim=$(disk "$2" "$PORT_A" 0)
	register "$victim" 2
	sg_persist --no-inquiry --out --reserve --param-rk=2 "$type" "$victim"
	register "$fencer" 1

	# With the delay, some of the victim's writes are at the store when the fence comes.
	on_host lunboxctl fault store/0 delay 500ms --write
	fio --name=load --filename="$victim" --rw=randwrite --ioengine=libaio --iodepth=16 \
		--direct=1 --refill_buffers --randrepeat=0 --time_based --runtime=120 &
	eventually 60 host_shows 'any(.tasks[]; .state == "at the store")'
	sg_persist --no-inquiry --out --preempt-abort --param-rk=1 --param-sark=2 "$type" "$fencer"
	checksum=$(on_host checksum 0)

	fails wait $!
	fails dd if=/dev/urandom of="$victim" bs=4k count=1 oflag=direct
	eventually 60 host_shows '.tasks == []'
	on_host lunboxctl fault store/0 clear
	[[ $(on_host checksum 0) == "$checksum" ]]
	dd if=/dev/urandom of="$fencer" bs=4k count=1 oflag=direct
	[[ $(on_host checksum 0) != "$checksum" ]]
	sg_persist --no-inquiry --out --clear --param-rk=1 "$fencer"
}

check 'two identities log in' both_log_in
check 'one fences two under load, and no write lands afterwards' fences one two
check 'two fences one under load, and no write lands afterwards' fences two one
