# shellcheck shell=bash
# Bash completion for lunboxctl.

_lunboxctl() {
	local -A words=(
		[sessions]='' [tasks]='' [reservations]='' [metrics]='' [power-loss]=''
		[drop]='' [trace]='' [reopen]='' [records]='' [forget]=''
		[status]='--check'
		[top]='--interval --count'
		[reload]='--dry-run'
		[takeover]='--all'
		[alua]='optimized non-optimized standby unavailable'
		[fault]='delay hold error clear eio enospc --read --write --flush --lba --count'
		[probe]='--initiator'
		[sas]='inquiry capacity read write cdb tmf notify hard-reset power-loss enable-spinup
			abort-task abort-task-set clear-task-set lu-reset nexus-reset clear-aca query-task
			query-task-set query-event --lun --address --timeout --no-retry --trace --data-out'
	)
	local current=${COMP_WORDS[COMP_CWORD]} choices="${!words[*]} --socket --json --help --version" word

	if [[ ${COMP_WORDS[COMP_CWORD - 1]} =~ ^(--socket|--data-out|sas|forget)$ ]]; then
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
