# shellcheck shell=bash
# The server of docs/diskless-boot.md, with that page's own configuration, and the media on it.
# shellcheck source=tests/support/tap.sh
. "$LUNBOX_SOURCE/tests/support/tap.sh"
# shellcheck source=tests/support/serve.sh
. "$LUNBOX_SOURCE/tests/support/serve.sh"

export IQN_PREFIX=iqn.2026-12.org.example
TAIL_SIZE=32768 # how much of a medium's end the boot programs show
SITE_CONFIG=conf.d/site.conf

# page_block TEXT: the fenced block of the page that holds the text.
page_block() {
	awk -v text="$1" '
		/^```/ { if (inside && index(block, text)) { printf "%s", block; found++ }
			inside = !inside; block = ""; next }
		{ block = block $0 "\n" }
		END { exit found != 1 }' "$LUNBOX_SOURCE/docs/diskless-boot.md"
}

# mark MEDIUM: ends it with bytes that no other medium has, and that it did not have before.
mark() {
	head -c $TAIL_SIZE /dev/urandom |
		dd of="$1" oflag=seek_bytes seek=$(($(stat -c %s "$1") - TAIL_SIZE)) conv=notrunc status=none
}

# open_site MAKER: the function makes pc1.img and installer.iso, which are then served.
open_site() {
	"$1"
	cp pc1.img pc2.img
	truncate -s +$TAIL_SIZE installer.iso
	mark installer.iso
	mkdir conf.d
	page_block '[target boot]' | sed '/^\[portal/,/^$/d; s|/srv/lunbox|..|' >$SITE_CONFIG
	lunboxctl reload
	mark pc1.img
	mark pc2.img
}

# Grows pc1's disk and adds a LUN, each of which leaves a unit attention for the hosts.
grow_site() {
	sed -i '/pc1.img/,/^size/s/^size.*/size = 30G/' $SITE_CONFIG
	printf '%s\n' '[lun boot/4]' 'path = ../added.img' 'size = 1M' >>$SITE_CONFIG
	lunboxctl reload
	[[ $(stat -c %s pc1.img) == $((30 << 30)) && -e added.img ]]
	mark pc1.img
}

# run_checks FUNCTION: runs it beside a daemon, in that daemon's folder.
run_checks() {
	if [[ ! ${LUNBOX_FOLDER:-} ]]; then exec "$LUNBOX_BUILD/tests/support/serve" "$0"; fi
	cd "$LUNBOX_FOLDER" || exit
	"$1"
	if ((tap_failures)); then tail -n 40 log | sed 's/^/# /'; fi
	finish
}
