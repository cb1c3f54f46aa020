# shellcheck shell=bash
# Bash completion for lunboxctl.

_lunboxctl() {
	local kinds='portal initiator target lun sas-port'
	local -A words=(
		[sessions]='' [tasks]='' [reservations]='' [metrics]='' [power-loss]=''
		[drop]='' [trace]='' [reopen]='' [records]='' [forget]='' [upgrade]=''
		[status]='--check'
		[top]='--interval --count'
		[reload]='--dry-run'
		[put]="$kinds --new --replace --accept --until-reboot"
		[get]="daemon $kinds --secrets"
		[delete]="$kinds --forget"
		[config]='--secrets'
		[snapshot]='--progress'
		[serve-tgtadm]=''
		[restore]='--force'
		[freeze]='--timeout'
		[import]='--initiator'
		[takeover]='--all'
		[alua]='optimized non-optimized standby unavailable'
		[fault]='delay hold error clear eio enospc --read --write --flush --lba --count'
		[probe]='--initiator'
		[sas]='inquiry capacity read write cdb tmf notify hard-reset power-loss enable-spinup
			abort-task abort-task-set clear-task-set lu-reset nexus-reset clear-aca query-task
			query-task-set query-event --lun --address --timeout --no-retry --trace --data-out'
	)
	local current=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]} verb='' word
	local choices="${!words[*]} --socket --json --help --version"

	for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
		if [[ $word && ${words[$word]+known} ]]; then
			verb=$word choices=${words[$word]}
			break
		fi
	done
	if [[ $previous == -- ]]; then
		mapfile -t COMPREPLY < <(compgen -c -- "$current")
	elif [[ $current != -* && ($previous =~ ^(--socket|--data-out|sas|forget|import|serve-tgtadm)$ ||
		($verb =~ ^(snapshot|restore)$ && $previous != "$verb")) ]]; then
		mapfile -t COMPREPLY < <(compgen -f -- "$current")
		compopt -o filenames
	else
		mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$current")
	fi
}

complete -F _lunboxctl lunboxctl
