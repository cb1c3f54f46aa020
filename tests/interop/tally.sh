# shellcheck shell=bash
# Holds the lines that "score" prints against the expected failures and the documented counts.

tally_folder=$(dirname "${BASH_SOURCE[0]}")

# judge CONFIGURATION: a filter. An expected failure gets the verdict xfail and its reason. A listed
# test that does anything else has failed, and so has one that did not run.
judge() {
	awk -v configuration="$1" -v list="$tally_folder/expected-failures" '
	BEGIN {
		while ((getline entry <list) > 0) {
			if (split(entry, field, / \| /) == 4 && field[1] == configuration) {
				expected[field[2]] = field[3]
				reason[field[2]] = field[4]
			}
		}
	}
	!($2 in expected) { print; next }
	{ seen[$2] = 1 }
	$0 == "failed " $2 " " expected[$2] { print "xfail", $2, expected[$2] ".", reason[$2]; next }
	{ print "failed", $2, "is listed as failing at", expected[$2] ", but the result is:", $0 }
	END { for (test in expected) if (!(test in seen)) print "failed", test, "is listed, but did not run" }'
}

report_scores() {
	local verdict test detail
	while read -r verdict test detail; do
		if [[ $verdict == xfail ]]; then
			report xfail "$test" "$detail"
		else
			report "$verdict" "$test${detail:+ $detail}"
		fi
	done
}

# as_documented ROW FILE: the file's counts are those in that row of the table of results.
as_documented() {
	local row
	row=$(awk -v name="$1" '{ count[$1]++ } END {
		printf "| %s | %d | %d | %d |", name, count["passed"], count["xfail"], count["skipped"]
	}' "$2")
	echo "# $row"
	grep -qxF "$row" "$tally_folder/../../docs/conformance.md"
}
