# An SVG bar chart from lines of "work|lunbox|tgt|bare", with each rate as a multiple of tgt's.
BEGIN {
	FS = "|"
	split("lunbox|tgt|bare loop", names)
	split("#1f6feb|#d1741f|#9aa4af", colours)
	left = 260; span = 440; top = 56; bar = 11; group = 46
}

{
	work[NR] = $1
	for (i = 1; i <= 3; i++) {
		times[NR, i] = $(i + 1) / $3
		if (times[NR, i] > most)
			most = times[NR, i]
	}
}

function box(x, y, width, colour) {
	printf "<rect x='%d' y='%d' width='%d' height='%d' fill='%s'/>\n", x, y, width, bar, colour
}

function label(x, y, anchor, text) {
	printf "<text x='%d' y='%d' text-anchor='%s'>%s</text>\n", x, y, anchor, text
}

END {
	printf "<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%d'", left + span + 60, top + NR * group
	print " font-family='sans-serif' font-size='12' fill='#24292f'>"
	print "<rect width='100%' height='100%' fill='white'/>"
	label(left, 18, "start", "Commands a second, as a multiple of tgt's")
	for (i = 1; i <= 3; i++) {
		box(left + (i - 1) * 90, 28, bar, colours[i])
		label(left + (i - 1) * 90 + bar + 5, 38, "start", names[i])
	}
	for (row = 1; row <= NR; row++) {
		y = top + (row - 1) * group
		label(left - 10, y + 22, "end", work[row])
		for (i = 1; i <= 3; i++) {
			if (!times[row, i])
				continue
			width = times[row, i] / most * span
			box(left, y + (i - 1) * (bar + 1), width, colours[i])
			label(left + width + 5, y + i * (bar + 1) - 2, "start", sprintf("%.1f", times[row, i]))
		}
	}
	print "</svg>"
}
