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

prepare_the_move() {
	follow migration before.json
	follow migration ReadWritePaths
	cp /shared/examples/from-tgt.conf /etc/lunbox/old.new
	follow migration --check
	systemctl restart lunbox
	[[ $(systemctl show --value -p StatusText lunbox) == 'Targets: 0, LUs: 0,'* ]]
}

switch_over() {
	follow migration --logout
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
