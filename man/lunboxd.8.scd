lunboxd(8)

# NAME

lunboxd - serve files and block devices as SCSI disks over iSCSI and SAS

# SYNOPSIS

*lunboxd* [*--listen* _ADDR:PORT_] [*--size* _SIZE_] _FILE_...

*lunboxd* *--config* _FILE_ [*--check*]

# DESCRIPTION

*lunboxd* runs in the foreground and logs to standard error, or to the journal
when systemd starts it.

The first form needs no configuration. It serves each _FILE_ as an LU of the
target _iqn.2026-12.org.lunbox:disks_, from LUN 0 on, to *any* initiator that
can reach the address. It exits if a file cannot be served.

The second form serves what *lunbox.conf*(5) describes. An LU whose disk is
missing, locked or busy is reported and NOT READY, and comes into service by
itself when it can.

# OPTIONS

*-l*, *--listen* _ADDR:PORT_
	Where to serve _FILE_.... The default is 127.0.0.1:3260.

*-s*, *--size* _SIZE_
	Create each _FILE_ as a sparse file of this size, such as 10G, or grow it.
	A file is never shrunk.

*-c*, *--config* _FILE_
	Read _FILE_ and the _conf.d_ folder beside it.

*-t*, *--check*
	Report every error in the configuration and exit. It opens no disk and no
	port. Without *--config* it checks _/etc/lunbox/lunbox.conf_.

*--handover*=_FD_
	For *lunboxctl upgrade* alone, which starts the new daemon with it.

*-h*, *--help*
	Show a summary of the options.

*-V*, *--version*
	Show the version.

# SIGNALS

*SIGHUP*
	Reload the configuration. If it has an error, nothing changes.

*SIGTERM*, *SIGINT*
	Stop. Initiators are asked to log out, and have half of *stop_timeout* to
	finish their I/O. Then the rest is aborted and the disks are flushed.
	Whatever is still stuck at *stop_timeout* is named in the log.

*SIGPWR*
	Power loss is expected; see *power-loss* in *lunboxctl*(8).

# SYSTEMD

*lunboxd* reports readiness once it serves, keeps a status line, and feeds the
watchdog only while every one of its loops answers. No loop waits for a disk, so
a disk that hangs causes no restart. A socket that systemd passes is used by the
portal with the same address. Journal entries have the fields LUNBOX_TARGET,
LUNBOX_LU and LUNBOX_INITIATOR where they apply. After *lunboxctl upgrade*, the
new daemon is the service's main process.

# FILES

_/etc/lunbox/lunbox.conf_
	The service's configuration.

_/var/lib/lunbox/_
	Each disk's identity, reservations and saved mode pages, and in
	_sections.state_ what *lunboxctl put* has made. Back it up with the disks.
	_vacancies.state_ has the LUNs at which a host may still expect a disk that
	has gone.

_/run/lunbox/control.sock_
	The socket for *lunboxctl*(8).

With the first form, a user other than root has the last two in the folder
_lunbox_ under $XDG_STATE_HOME and $XDG_RUNTIME_DIR.

# EXIT STATUS

0 after a clean stop or a good check; 1 after an error, or a stop that left
something stuck or whose last flush of a disk failed; 2 for a wrong command line.

# SEE ALSO

*lunbox.conf*(5), *lunboxctl*(8), *iscsiadm*(8)
