# shellcheck shell=bash
# sg3_utils and ddpt.

# These tools report most trouble on their error stream and still succeed.
decodes() {
	"$@" "$(disk one "$PORT_A" 0)" >/tmp/decoded 2>/tmp/complaints || echo "status $?" >>/tmp/complaints
	cat /tmp/decoded /tmp/complaints
	[[ -s /tmp/decoded && ! -s /tmp/complaints ]]
	fails grep -Ei 'unable to decode|too short|truncated|unknown|invalid|unexpected|>>>' /tmp/decoded
}

# copies BLOCKS COMMAND...: it gets if= and of=, and must copy at least so many blocks.
copies() {
	local from to size=$(($1 * 512))
	shift
	from=$(disk one "$PORT_A" 0) to=$(disk one "$PORT_A" 1)
	head -c $size /dev/urandom >/tmp/data
	dd if=/tmp/data of="$from" bs=1M oflag=direct
	"$@" if="$from" of="$to" bs=512
	dd if="$to" bs=$size count=1 iflag=direct | cmp - /tmp/data
}

compares_and_writes() {
	local device status=0
	device=$(disk one "$PORT_A" 1)
	head -c 1024 /dev/urandom >/tmp/both
	dd if=/tmp/both of="$device" bs=512 count=1 seek=9 oflag=direct
	sg_compare_and_write --in=/tmp/both --lba=9 "$device"
	dd if="$device" bs=512 count=1 skip=9 iflag=direct | cmp - /tmp/both 0 512
	sg_compare_and_write --in=/tmp/both --lba=9 "$device" || status=$?
	((status == 14)) # sg3_utils(8): miscompare
}

check 'it logs in again' log_in one "$PORT_A"
check 'sg_vpd --all decodes everything' decodes sg_vpd --all
check 'sg_modes -a decodes everything' decodes sg_modes -a
check 'sg_logs -a decodes everything' decodes sg_logs -a
check 'sg_opcodes decodes everything' decodes sg_opcodes
check 'sg_xcopy gives identical data' copies 16384 sg_xcopy count=16384
# ddpt 0.97 asks for 256 times the blocks that it is given, so the range must be a small one.
check "ddpt's token copy gives identical data" copies 1024 ddpt --odx skip=0,1024 seek=0,1024
check 'sg_compare_and_write works' compares_and_writes
