lunboxctl(8)

# NAME

lunboxctl - inspect and control the lunbox storage target

# SYNOPSIS

*lunboxctl* [*--socket* _PATH_] [*--json*] _COMMAND_ [_ARGUMENT_...]

# DESCRIPTION

*lunboxctl* talks to *lunboxd*(8) through its control socket, which only root,
the daemon's user and its group may use. An _LU_ is named as in the
configuration, such as store/0. A _SESSION_ is an ID from *sessions*.

If one of the daemon's loops does not answer within 2 s, reports leave out its
targets and name them. *alua* and *power-loss* reach them when it is back. Other
commands that need that loop fail, and have no effect later.

# OPTIONS

*--socket* _PATH_
	The daemon's *control_socket*. The default is that of the user's own
	*lunboxd* _FILE_..., if one runs, and else _/run/lunbox/control.sock_.

*--json*
	Print one JSON object on one line. Later versions may add members.

*-h*, *--help*
	List the commands.

*-V*, *--version*
	Show the version.

# COMMANDS

*status* [*--check*]
	Show portals, targets and LUs. A line that starts with "!" names what is
	wrong, with the cause and the way out: an LU that is not ready, is stalled,
	is slow to close or has a fault injected, a loop that does not answer, or a
	portal that waits for its address, and what one host has done that keeps the
	others from writing. Remarks on settings follow, and on what else a host has
	imposed on all.

	*--check* is for a monitor. It prints only the lines with "!", and exits
	with 2 if an LU is out of service, a loop does not answer or *lunboxd*
	cannot be reached, with 1 for any other such line, and else with 0.

*sessions*
	Show who is logged in. Here and in other tables a host goes by the name of
	its own [initiator] section, if it has one. A session that is "waiting for the store" has
	ended, and stays until its aborted I/O is over.

*tasks*
	Show up to 10,000 commands that are under way, with state and age.

*reservations*
	Show reservations and registered keys, for each LU that has any.

*top* [*--interval* _TIME_] [*--count* _N_]
	Show IOPS, throughput, mean latency and queue depth for each LU and
	session, the busiest first. By default it does so every second until *q* is
	pressed. Long names are cut at a ~ to fit the terminal, or else 80 columns.

*metrics*
	Print the counters in Prometheus's text format; see METRICS.

*reload* [*--dry-run*]
	Read the configuration again, apply the difference, and print it. With an
	error in the file, files that cannot be read within 10 s, or an address
	that cannot be bound, nothing changes and the command fails. A disk that
	cannot be opened is a warning. It also names the disks that have grown or
	come into service since the last reload.
	*--dry-run* only checks and prints.

*reopen* _LU_
	Close the LU and accept what is at its path now, even a file that is
	shorter than the disk was, or that looks like no raw image. This is the way
	out after damage or a failed flush. It aborts the LU's commands. If nothing
	is at the path it changes nothing, since what is open may be the last copy.
	It fails if the LU is not served in the end, or within 30 s. For a CD-ROM it
	changes the disc to what is at the path now.

*records*
	List the records that no LU uses. A record holds a disk's identity,
	reservations and saved mode pages, and stays when its LU is removed. AGE is
	the time since it last changed.

*forget* _PATH_
	Delete the record of a disk that no LU has open, so that what is at _PATH_
	from now on is a new disk. _PATH_ is the disk's, or that of the record
	itself. The disk's data is not touched.

*drop* _SESSION_
	Abort a session's tasks and close its connection. The host may log in
	again; to keep it out, take away its access and reload.

*trace* _SESSION_
	Print a session's commands, statuses and task management functions until
	it ends. It shows no data. A session has one trace at a time.

*alua* _PORTAL_ _STATE_
	Set a portal's path state to optimized, non-optimized, standby or
	unavailable, and tell the hosts. It lasts until *lunboxd* restarts or the
	portal's *alua* key changes.

*takeover* _LU_...|*--all*
	Serve Ceph images that are in standby here: blocklist whoever holds their
	locks, and take those. An LU that Ceph confirms as active is left alone. It fails
	if an LU is not served in the end. After 30 s without an answer from the
	cluster it fails too, but the takeover goes on when the cluster is back.

*power-loss*
	Warn that power is about to fail: abort every task, flush every disk, and
	take no work for *power_loss_timeout*. It returns at once; the log says
	when each disk is flushed.

*fault* _LU_ *delay* _TIME_|*hold*|*error* [*eio*|*enospc*]|*clear* [_OPTION_...]
	Make requests to the LU's store slow, stuck or failing, to test initiators
	and clusters. An abort waits for a delayed or held request, as it would for
	a real disk. *clear* removes all of the LU's faults and lets their requests
	go on. An LU has up to 16 faults, and the newest that matches applies.

	*--read*, *--write*, *--flush*
		Hit only these. The default is all three, or with *--lba* reads and
		writes. Discards and copies count as writes.

	*--lba* _FIRST_[-_LAST_]
		Hit only requests that touch these blocks.

	*--count* _N_
		Hit only the next _N_ requests.

*probe* _URL_ [*--initiator* _IQN_]
	Log in to any iSCSI target and say what a host would see, or why it cannot
	get in. It needs no daemon. _URL_ is
	iscsi://[_USER_%_SECRET_@]_HOST_[:_PORT_][/_TARGET_[/_LUN_]].

*sas* _SOCKET_ _VERB_ [_OPTION_...]
	Act as a SAS initiator on the socket of a *sas-port*. It needs no control
	socket. The verbs are:

	*inquiry*, *capacity*
		Show the LU's identity or size.

	*read* _LBA_ _COUNT_, *write* _LBA_
		Copy blocks to the standard output, or from the standard input.

	*cdb* _HEX_... [*--data-out* _FILE_]
		Send any command. Its data is printed as the *--inhex* option of
		*sg_vpd*(8) and *sdparm*(8) takes it.

	*tmf* _FUNCTION_ [_TAG_]
		Send a task management function: abort-task or query-task, which take
		a tag, or abort-task-set, clear-task-set, query-task-set, lu-reset,
		nexus-reset, clear-aca or query-event.

	*notify* *power-loss*|*enable-spinup*, *hard-reset*
		Send that primitive.

	The options are:

	*--lun* _N_
		The default is 0.

	*--address* _HEX_
		The initiator's SAS address. The default is 3000000000000001.

	*--timeout* _TIME_
		How long to wait for the target. The default is 30 s.

	*--no-retry*
		Do not repeat a command that gets a unit attention.

	*--trace*
		Decode each frame and primitive on the standard error.

# JSON

Sizes are in bytes, and a time has its unit in its name. _COUNTERS_ stands for
the members read, write and other, each with commands, bytes, errors and
latency_ns (a sum). The member host is the name of the host's own section, or
null.

The results of status, sessions, tasks, reservations, top, alua and power-loss
also have the list silent_loops, for the loops that do not answer: silent_ms,
targets (their names).

status
	version, pid, uptime_ms, config, io_engine, threads, sessions, logins,
	buffered_bytes, refused_logins (by reason), and these lists:

	portals: name, listen, tag, alua, problem.

	targets: name, iqn, sessions, power_loss_expected.

	luns: name, target, lun, path, state, problem, warnings, size_bytes,
	block_size, read_only, thin, serial, naa, tasks, oldest_io_ms, faults,
	aborted_tasks (by cause), and _COUNTERS_, here with latency_buckets.
	In standby, holder says who has the image's lock; otherwise it is null.
	type is disk, sata or cdrom. imposed lists what one host has set for all:
	kind, text, harmful, host, and initiator (null if that is not known).

	closing_luns, which were removed or reopened and still have their old disk
	open: name, path, closing_ms.

sessions
	sessions: id, target, transport, host, initiator, initiator_port, address,
	portal, state, age_ms, tasks, _COUNTERS_; over iSCSI also chap_user,
	header_digest and data_digest.

tasks
	tasks: lu, session, host, initiator, tag, command, state, aborted, age_ms.

reservations
	reservations: lu, type, reserved_by and reserved_by_host (for RESERVE),
	generation, aptpl, and registrations: key, host, initiator, port, holder.

reload
	applied, changes, warnings, errors.

reopen
	The LU, as in the luns of status.

records
	records: record (its file), path, last_lu (as IQN/LUN), size_bytes, serial,
	naa, registrations (their number), age_ms, problem. One that release 0.1.0
	wrote has no path, last_lu or size.

forget
	forgotten (the records' files).

takeover
	taken (the LUs' names), errors.

top
	For each interval, luns (name, oldest_io_ms) and sessions (id, host, initiator,
	target), all with read_iops, write_iops, read_bytes_per_s,
	write_bytes_per_s, latency_ms and tasks.

# METRICS

These have the labels target and lu. The first four also have operation, which
is read, write or other.

- lunbox_commands_total
- lunbox_bytes_total
- lunbox_errors_total, for CHECK CONDITIONs other than unit attentions
- lunbox_command_duration_seconds, a histogram from 16 microseconds up
- lunbox_aborted_tasks_total, by cause
- lunbox_lu_ready, which is 1 while the LU takes reads and writes
- lunbox_lu_size_bytes
- lunbox_lu_tasks
- lunbox_lu_oldest_io_seconds, which shows a stall
- lunbox_lu_faults, the number of injected faults

The others are lunbox_sessions (by target), lunbox_logins,
lunbox_refused_logins_total (by reason), lunbox_buffered_bytes,
lunbox_closing_lus, lunbox_uptime_seconds and lunbox_silent_loops. Each target
of such a loop has lunbox_target_silent in place of its other metrics.

# EXIT STATUS

0 on success, 1 on failure, 2 for an unknown command; but see *status*.

# SEE ALSO

*lunboxd*(8), *lunbox.conf*(5)
