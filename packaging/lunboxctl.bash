# shellcheck shell=bash
# Bash completion for lunboxctl.

_lunboxctl() {
	local -A words=(
		[status]='' [sessions]='' [tasks]='' [reservations]='' [metrics]='' [power-loss]=''
		[drop]='' [trace]=''
		[top]='--interval --count'
		[reload]='--dry-run'
		[alua]='optimized non-optimized standby unavailable'
		[fault]='delay hold error clear eio enospc --read --write --flush --lba --count'
		[probe]='--initiator'
	)
	local current=${COMP_WORDS[COMP_CWORD]} choices="${!words[*]} --socket --json --help --version" word

	if [[ ${COMP_WORDS[COMP_CWORD - 1]} == --socket ]]; then
		mapfile -t COMPREPLY < <(compgen -f -- "$current")
		compopt -o filenames
		return
	fi
	for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
		if [[ $word && ${words[$word]+known} ]]; then
			choices=${words[$word]}
			break
		fi
	done
	mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$current")
}

complete -F _lunboxctl lunboxctl
