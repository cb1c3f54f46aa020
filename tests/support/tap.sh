# shellcheck shell=bash
# For tests in shell: each check prints one line of TAP, which tests/run counts.

tap_count=0 tap_failures=0

# report passed|failed|skipped NAME
# report xfail NAME REASON: a known failure, which tests/run counts apart.
report() {
	tap_count=$((tap_count + 1))
	case $1 in
	passed) echo "ok $tap_count - $2" ;;
	skipped) echo "ok $tap_count # SKIP $2" ;;
	xfail) echo "not ok $tap_count - $2 # XFAIL ${3:?an expected failure needs a reason}" ;;
	*) echo "not ok $tap_count - $2" && tap_failures=$((tap_failures + 1)) ;;
	esac
}

# tap_run LOG COMMAND...: runs it in a subshell that stops at the first failure.
tap_run() {
	(
		set -Eeuo pipefail
		trap 'echo "line $LINENO failed: $BASH_COMMAND" >&2' ERR
		"${@:2}"
	) >"$1" 2>&1
}

# tap_fail NAME LOG
tap_fail() {
	tail -n 60 "$2" | sed 's/^/# /'
	report failed "$1"
}

# check NAME COMMAND...: the command stops at its first failure, and its output is then shown. Lines
# that start with "# " always are. Do not call this in a condition, where the shell would ignore
# "set -e".
check() {
	local name=$1 log status started=$SECONDS
	log=$(mktemp)
	tap_run "$log" "${@:2}"
	status=$?
	if ((status == 0)); then
		grep '^# ' "$log"
		report passed "$name"
	else
		tap_fail "$name" "$log"
	fi
	echo "# $((SECONDS - started)) s"
	rm -f "$log"
}

# check_xfail NAME REASON SYMPTOM COMMAND...: like check, for a command that is known to fail with
# output that matches SYMPTOM, an extended regular expression. If it passes, or fails in another
# way, the check fails.
check_xfail() {
	local name=$1 reason=$2 symptom=${3:?an expected failure needs a symptom} log status
	log=$(mktemp)
	tap_run "$log" "${@:4}"
	status=$?
	if ((status == 0)); then
		report failed "$name passes, but is listed as an expected failure"
	elif grep -qE -- "$symptom" "$log"; then
		report xfail "$name" "$reason"
	else
		tap_fail "$name fails, but not with: $symptom" "$log"
	fi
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
