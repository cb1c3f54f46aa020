# shellcheck shell=bash
# Takes the fenced blocks out of the pages, and remembers which were used.

BLOCKS=/var/lib/blocks

split_page() {
	mkdir -p "$BLOCKS/$1"
	awk -v folder="$BLOCKS/$1" '
	/^ *```/ { file = file ? "" : folder "/line-" NR; next }
	file { print >file }' "/shared/docs/$1.md"
}

# block PAGE TEXT: prints the one block of that page that has the text.
block() {
	local files
	[[ -d $BLOCKS/$1 ]] || split_page "$1"
	mapfile -t files < <(grep -lF -- "$2" "$BLOCKS/$1"/*)
	if ((${#files[@]} != 1)); then
		echo "$1.md has ${#files[@]} blocks with: $2" >&2
		return 1
	fi
	echo "${files[0]}" >>"$BLOCKS.used"
	cat "${files[0]}"
}

# follow PAGE TEXT: runs that block in this shell, so that later ones see its variables.
follow() {
	local commands
	commands=$(block "$@")
	eval "$commands"
}

# all_blocks_used TEXT...: of every page that was opened, but for the blocks with those texts.
all_blocks_used() {
	local file unused=0
	for file in "$BLOCKS"/*/*; do
		if grep -qxF "$file" "$BLOCKS.used" || grep -qF "${@/#/-e}" "$file"; then continue; fi
		echo "no check uses ${file#"$BLOCKS"/}"
		unused=1
	done
	((unused == 0))
}
