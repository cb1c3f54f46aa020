# shellcheck shell=bash
# For tests in shell that need a daemon. See serve.c.

LUNBOX_BUILD=$(realpath "${LUNBOX_BUILD:-build}")
export LUNBOX_BUILD
export STORE_IQN=iqn.2026-12.org.example:store

# serve [--lun0 LINES]... FUNCTION ARGUMENT...: starts the calling script again, beside a daemon, to
# run one of its functions. That script calls `dispatch "$@"` once it has defined them.
serve() {
	local options=()
	while [[ $1 == --* ]]; do
		options+=("$1" "$2")
		shift 2
	done
	"$LUNBOX_BUILD/tests/support/serve" "${options[@]}" "$0" --served "$@"
}

dispatch() {
	if [[ ${1:-} == --served ]]; then
		set -euo pipefail
		"${@:2}"
		exit
	fi
}

lunboxctl() {
	"$LUNBOX_BUILD/daemon/lunboxctl" --socket "$LUNBOX_FOLDER/control.sock" "$@"
}

# url PORT [LUN]
url() {
	echo "iscsi://127.0.0.1:$1/$STORE_IQN/${2:-0}"
}
