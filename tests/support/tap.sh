# shellcheck shell=bash
# For tests in shell: each check prints one line of TAP, which tests/run counts.

tap_count=0 tap_failures=0

# report passed|failed|skipped NAME
report() {
	tap_count=$((tap_count + 1))
	case $1 in
	passed) echo "ok $tap_count - $2" ;;
	skipped) echo "ok $tap_count # SKIP $2" ;;
	*) echo "not ok $tap_count - $2" && tap_failures=$((tap_failures + 1)) ;;
	esac
}

# check NAME COMMAND...: runs it in a subshell that stops at the first failure. Its output is shown
# if it fails; lines that start with "# " always are. Do not call this in a condition, where the
# shell would ignore "set -e".
check() {
	local name=$1 log status started=$SECONDS
	shift
	log=$(mktemp)
	(
		set -Eeuo pipefail
		trap 'echo "line $LINENO failed: $BASH_COMMAND" >&2' ERR
		"$@"
	) >"$log" 2>&1
	status=$?
	if ((status == 0)); then
		grep '^# ' "$log"
		report passed "$name"
	else
		tail -n 60 "$log" | sed 's/^/# /'
		report failed "$name"
	fi
	echo "# $((SECONDS - started)) s"
	rm -f "$log"
}

# Ends the script, with a failure if any check failed or none ran.
finish() {
	echo "1..$tap_count"
	exit $((tap_failures > 0 || tap_count == 0))
}

# eventually SECONDS COMMAND...: for a condition that nothing announces.
eventually() {
	local deadline=$((SECONDS + $1))
	shift
	until "$@"; do
		if ((SECONDS > deadline)); then
			echo "waited in vain for: $*"
			return 1
		fi
		sleep 0.2
	done
}

# fails COMMAND...: unlike "! COMMAND", this counts for "set -e".
fails() {
	if "$@"; then return 1; fi
}
