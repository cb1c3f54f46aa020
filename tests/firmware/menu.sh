# shellcheck shell=bash
# Works OVMF's set-up menu over the serial port. Each key is sent only once the last has been answered.

export LC_ALL=C # the menu's frames are not UTF-8
ENTER=$'\r' DOWN=$'\e[B' F2=$'\eOQ' ERASE=$'\b\b\b\b\b\b\b'
HIGHLIGHT=$'\e\\[37m\e\\[40m\e\\[([0-3][0-9]|4[0-4]);' # white on black, above the footer
DRAWN='[44;80H'                                          # where the cursor rests after each redraw

# await TEXT: reads the console up to that text, into "screen". Each move of the cursor ends in H.
await() {
	local piece
	screen=''
	until [[ $screen == *"$1"* ]]; do
		IFS= read -r -d H -u "${display:?}" piece || {
			show_console
			echo "the firmware never showed: $1"
			return 1
		}
		screen+=${piece}H
	done
}

# press KEYS [ANSWER]
press() {
	printf %s "$1" >&"${keyboard:?}"
	await "${2:-$DRAWN}"
}

# The firmware discards keys until it starts to wait for one, and does not say when that is.
enter_menu() {
	local typist
	await $'\e[=3h'
	while printf %s "$F2"; do sleep 0.2; done >&"$keyboard" &
	typist=$!
	await "$DRAWN"
	kill $typist
	wait $typist || true
	press "$DOWN" 'take you to the' # passes over the answers to further presses of F2
	await "$DRAWN"
	press "$DOWN"
}

# go_to LABEL: moves down to the entry that starts so.
go_to() {
	local tries
	for ((tries = 0; tries < 40; tries++)); do
		if [[ $screen =~ .*$HIGHLIGHT && $screen =~ \[${BASH_REMATCH[1]}\;[0-9]+H\ *"$1" ]]; then return; fi
		press "$DOWN"
	done
	show_console
	echo "the menu has no entry: $1"
	return 1
}

choose() {
	go_to "$1"
	press "$ENTER"
}

# fill LABEL TEXT: replaces the entry's text.
fill() {
	go_to "$1"
	press "$ENTER" 'Please type in your data'
	press "$ERASE$2$ENTER"
}

# fill_number LABEL NUMBER
fill_number() {
	go_to "$1"
	press "$ENTER" 'Complete Entry'
	press "$2$ENTER"
}

# pick_second LABEL: of the entry's options.
pick_second() {
	go_to "$1"
	press "$ENTER" 'Complete Entry'
	press "$DOWN$ENTER"
}
