# shellcheck shell=bash
# dm-multipath over the two portals.

MAP=/dev/mapper/mpatha

# has_paths COUNT STATE: as the kernel sees them, A for active and F for failed.
has_paths() {
	(($(dmsetup status "${MAP##*/}" | grep -oE "[0-9]+:[0-9]+ $2 " | wc -l) == $1))
}

writes_so_far() {
	awk '{ print $5 }' "/sys/block/$(basename "$(realpath "$MAP")")/stat"
}

has_written() {
	(($(writes_so_far) >= $1))
}

assembles() {
	local port
	cat >/etc/multipath.conf <<-END
		defaults {
			user_friendly_names yes
			find_multipaths no
			path_grouping_policy multibus
			detect_prio no
			polling_interval 1
			fast_io_fail_tmo 1
		}
	END
	for port in "$PORT_A" "$PORT_B"; do
		node one "$port" -o update -n 'node.conn[0].timeo.noop_out_interval' -v 2
		node one "$port" -o update -n 'node.conn[0].timeo.noop_out_timeout' -v 3
		log_in one "$port"
	done
	systemctl start multipathd
	eventually 60 has_paths 2 A
	udevadm wait --timeout=60 "$MAP"
	multipath -ll
}

outlives_a_path() {
	has_paths 2 A
	until [[ -e /tmp/stop ]]; do
		verify --filename="$MAP" --size=16M --verify_backlog=64 --randrepeat=0
	done &
	eventually 60 has_written 50
	nft "table ip cut { chain out { type filter hook output priority 0
		tcp dport $PORT_A drop; }; }"
	eventually 60 has_paths 1 F
	eventually 60 has_written $(($(writes_so_far) + 200))
	nft delete table ip cut
	eventually 90 has_paths 2 A
	touch /tmp/stop
	wait $!
}

check 'dm-multipath joins the two portals' assembles
check 'fio --verify goes on while one path is cut' outlives_a_path
touch /tmp/stop
systemctl stop multipathd.service multipathd.socket
multipath -F >/dev/null
