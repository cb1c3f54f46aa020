lunboxctl(8)

# NAME

lunboxctl - inspect and control the lunbox storage target

# SYNOPSIS

*lunboxctl* [*--socket* _PATH_] [*--json*] _COMMAND_ [_ARGUMENT_...]

# DESCRIPTION

*lunboxctl* talks to *lunboxd*(8) through its control socket, which only root,
the daemon's user and its group may use. An _LU_ is named as in the
configuration, such as store/0. A _SESSION_ is an ID from *sessions*. The group
may not use *put*, *delete*, *snapshot*, *restore* or *--secrets*.

If one of the daemon's loops does not answer within 2 s, reports leave out its
targets and name them. *alua* and *power-loss* reach them when it is back. Other
commands that need that loop fail, and have no effect later.

# OPTIONS

*--socket* _PATH_
	The daemon's *control_socket*. The default is that of the user's own
	*lunboxd* _FILE_..., if one runs, and else _/run/lunbox/control.sock_.

*--json*
	Print the result as a JSON object on one line. Later versions may add members. An error
	that has a code is printed too, as error and code.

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

*sessions* [_LU_]
	Show who is logged in, or only who sees that LU, and at which LUN. Here and in other tables a host goes by the name of
	its own [initiator] section, if it has one. A session that is "waiting for the store" has
	ended, and stays until its aborted I/O is over.

*tasks* [_LU_]
	Show up to 10,000 commands that are under way, with state and age. Those of
	one LU come with the oldest first.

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

*upgrade*
	Start the *lunboxd* that is installed now, and hand every connection and
	disk over to it. Hosts notice only a short pause. If anything stands in the
	way, the old daemon goes on and the command says why: with status 5 if a
	later try may work, 4 if a reload or a restart is needed, and 3 if the
	program is missing. Only root and the daemon's user may do this. The JSON
	has *version*, *old_version*, *pid*, *sessions*, *luns*, *pause_ms* and
	*warnings*.

*put* _KIND_ _NAME_ [_KEY_=_VALUE_...] [*--new*] [*--replace*] [*--accept*] [*--until-reboot*]
	Add or change a section of *lunbox.conf*(5) in the running daemon, and keep
	it in *state_dir*. _KIND_ is portal, initiator, target, lun or sas-port. It
	returns when the change is saved and an LU is served, and otherwise leaves
	nothing. It can be repeated, and says whether it has changed anything. A
	section of the files cannot be changed, but can be named.

	A _VALUE_ has no quotes, and a path starts with /. The value - is read as a
	line of the standard input, which keeps a secret out of *ps*(1). Keys that
	are not named stay as they are. _KEY_= takes one away, or empties an allow
	list. For an LU, the target's name alone takes the lowest free LUN, or the
	LU that has this path already. A LUN is not free until the hosts that saw
	its last disk have logged out. A portal or SAS port is given a *tag*.

	*--new*
		Only add. It is a conflict if the section is there already, or an LU
		with this path. With a *size* it is one too if anything is at the
		path, so the disk is sure to be new and empty.

	*--replace*
		Drop the keys that are not named, and an earlier *--until-reboot*.

	*--accept*
		Take a new LU's disk as *reopen* would, even if it looks like no raw
		image or is shorter than it was.

	*--until-reboot*
		The section outlasts a restart of *lunboxd*, but no reboot. Only such
		sections may name it.

*get* _KIND_ [_NAME_] [*--secrets*]
	Show sections, with the keys that were given and where each comes from. For
	LUs, _NAME_ may be a target's. Secrets are hidden unless they are asked for.

*delete* _KIND_ _NAME_ [*--forget*]
	Remove a section that was put and that no other names. It returns when no
	write to its LUs can land and their disks are closed. If that takes over 5 s
	it fails as busy: hosts have lost the LU then, and the command is repeated
	until it succeeds or no longer finds it. It never deletes an image.
	*--forget* also drops the disk's record, as *forget* does.

*config* [*--secrets*]
	Print the running configuration as one file, with all that was put.

*snapshot* _LU_ _DEST_ [_LU_ _DEST_]... [*--progress*]
	Write a sparse raw image of each LU, all of one moment, while hosts go on
	writing. It uses a reflink or an RBD snapshot where it can. _DEST_ must not
	exist, and gets its name only when every image is whole and synced. If it
	fills or stalls, the snapshot fails and the hosts go on. Progress goes to
	the standard error, and with *--json --progress* to the standard output.

*restore* _LU_ _SOURCE_ [*--force*]
	Write a raw image or a block device over the LU, which keeps its identity,
	reservations and size. Zeros follow a smaller image. Without *--force* it
	refuses while a host that sees the LU is logged in, and a source that looks
	like qcow2 or another format, or would fill the disk's file system. After an
	interrupted restore the LU's state is "restore failed", and no host can use
	it until a restore has finished. A *put* of it succeeds, with a warning.

*freeze* _LU_... [*--timeout* _TIME_] *--* _COMMAND_...
	Pause and flush the LUs, run the command, and resume them. They also resume
	after _TIME_ (10s by default, at most 60min), or when *lunboxctl* dies. The
	exit status is the command's if the freeze held to its end, and otherwise
	not 0: 5 after the time limit.

*import* _FILE_|_URL_ [*--initiator* _IQN_]...
	Print a *lunbox.conf*(5) for what another target serves, with the disks'
	identities, each host's LUNs, and CHAP secrets. It needs no daemon. What
	could not be carried over is named in comments and on the standard error.

	_FILE_ is LIO's saveconfig.json. _URL_ is as for *probe*, and is asked once
	for each *--initiator*. A target does not tell its paths, so they are left
	empty, and *lunboxd* refuses the result until they are filled in.

*serve-tgtadm* _SOCKET_
	Answer on _SOCKET_ as tgtd does, so that *tgtadm*(8) and *tgt-admin*(8) drive
	*lunboxd*. They look for it at _/run/tgtd/socket.0_, where the optional
	lunbox-tgtadm.service puts it. It runs until SIGTERM, as root or as the
	daemon's user, and only that user and root may connect. What the tools set
	up is in sections named tgt-\*, which last until a reboot. The reason for
	each refusal goes to the standard error.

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
	Serve Ceph images that are in standby here. The gateway that has one is
	asked to hand it over, and is blocklisted unless it has within 3 s; the
	command then takes up to 10 s. An LU that Ceph confirms as active is left
	alone. It fails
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
	For a Ceph image, failover is auto or manual, and peers lists the other
	gateways: name, state (active, taking over, standby or silent), automatic,
	problem. automatic_peers counts those that would take over by themselves,
	and in standby, standby_ready says whether this one could.
	type is disk, sata or cdrom. imposed lists what one host has set for all:
	kind, text, harmful, host, and initiator (null if that is not known).
	For an image file in service, used_bytes is the room that it takes, and
	file_system has id, size_bytes and free_bytes. Both are a few seconds old,
	and otherwise null. recent_aborts has up to 8, the newest first: cause, tasks,
	age_ms, initiator and host (who caused it, or null), victim and victim_host
	(another that lost tasks or was fenced, or null), and victims (the number of such
	sessions). Those that are alike and within a minute of each other are one.
	under_way lists its snapshots, restores and freezes, by those words.
	max_iops and max_bandwidth are null if off; throttled_tasks wait for a limit
	now, and throttled_ns is the time that tasks have waited.

	limited_initiators, the sections with a limit whose hosts have logged in:
	initiator, max_iops, max_bandwidth, throttled_ns.

	recent_refusals, up to 32 and the newest first, of hosts that have not got in
	since: initiator (null if it gave no name), host, address, portal, target_iqn,
	target, kind, reason, count, age_ms. kind is a key of refused_logins, or
	discovery for one that showed the host no target.

	closing_luns, which were removed or reopened and still have their old disk
	open: name, path, closing_ms.

sessions
	sessions: id, target, transport, host, initiator, initiator_port, address,
	portal, state, age_ms, tasks, _COUNTERS_; over iSCSI also chap_user,
	header_digest and data_digest; with an _LU_ also lun and read_only.

tasks
	tasks: lu, session, host, initiator, tag, command, state, aborted, age_ms.

reservations
	reservations: lu, type, reserved_by and reserved_by_host (for RESERVE),
	generation, aptpl, and registrations: key, host, initiator, port, holder.

reload
	applied, changes, warnings, errors.

put
	kind, name, changed, warnings. For a target or an LU also target (its iSCSI
	name) and portals, and for an LU lun, path, size_bytes, serial and naa.

get
	sections: kind, name, keys (a hidden secret is null), origin (file or put),
	until_reboot, file, line. leaving has the LUs that were removed and are not
	closed yet: name, path.

delete
	kind, name, changed.

config
	config (the text).

snapshot
	images: lu, path, size_bytes, method (reflink, rbd or copy), pause_ms.
	With *--progress*, lines with done_bytes and total_bytes come first.

restore
	lu, path, image_bytes, size_bytes.

freeze
	held, command_status, pause_ms. The command's own output goes to the
	standard error.

import
	config (the text), not_carried_over, to_fill_in.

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
- lunbox_lu_standby_ready, for an LU in standby, which is 1 if a takeover would
  work and change nothing for hosts
- lunbox_lu_automatic_peers, for a Ceph image: the other gateways that would
  take it over by themselves
- lunbox_lu_size_bytes
- lunbox_lu_used_bytes, the room that an image file takes
- lunbox_lu_file_system_size_bytes and lunbox_lu_file_system_free_bytes, of the
  file system under it, which the label file_system names as _MAJOR_:_MINOR_
- lunbox_lu_tasks
- lunbox_lu_oldest_io_seconds, which shows a stall
- lunbox_lu_faults, the number of injected faults
- lunbox_lu_max_iops and lunbox_lu_max_bandwidth_bytes, where they are set
- lunbox_lu_throttled_tasks, which wait for a limit now
- lunbox_lu_throttled_seconds_total, the time that tasks have waited for limits

Once a host of a section with a limit has logged in, there are
lunbox_initiator_max_iops, lunbox_initiator_max_bandwidth_bytes and
lunbox_initiator_throttled_seconds_total, with the label initiator.

The others are lunbox_sessions (by target), lunbox_logins,
lunbox_refused_logins_total (by reason), lunbox_buffered_bytes,
lunbox_closing_lus, lunbox_uptime_seconds and lunbox_silent_loops. Each target
of such a loop has lunbox_target_silent in place of its other metrics.

# EXIT STATUS

0 on success, 1 on failure, 2 for an unknown command; but see *status* and
*freeze*. The commands from *upgrade* to *import* tell these failures apart,
each with its code in JSON:

3, not_found
	The section, one that it names, or a file is not there.

4, conflict
	It clashes with another section, with the files, or with the disk's record.

5, busy
	A disk is locked, in use or does not answer. A later try may work.

6, no_space
	There is no room for the image or the state.

7, invalid
	A key, a value or a file cannot be used.

# SEE ALSO

*lunboxd*(8), *lunbox.conf*(5)
