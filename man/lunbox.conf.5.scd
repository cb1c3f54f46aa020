lunbox.conf(5)

# NAME

lunbox.conf - configuration of the lunbox storage target

# SYNOPSIS

_/etc/lunbox/lunbox.conf_++
_/etc/lunbox/conf.d/\*.conf_

# DESCRIPTION

*lunboxd*(8) reads the main file and then, in the order of their names, the
files that end in _.conf_ in the _conf.d_ folder beside it. It never writes
them. Sections may come in any order and in any file, but each only once.
*lunboxctl put* adds further sections, with the same keys.

```
[portal lan]
listen = 192.0.2.1:3260

[initiator web1]
iqn = iqn.1993-08.org.debian:01:web1

[target store]
iqn = iqn.2026-12.org.example:store
allow = web1

[lun store/0]
path = /srv/lunbox/disk0.img
size = 10G
```

# SYNTAX

A file is UTF-8 or UTF-16, with any kind of line end. A line may be indented and
may be up to 1 MiB long. Letter case does not matter in keys, section names,
iSCSI names, units and fixed words. A key may appear once in a section.

A section's name has up to 128 letters, digits, underscores, hyphens and dots.

A comment starts with ; or # at the start of a line or after a blank. To keep
such a sign or an outer blank in a value, put the value in single or double
quotes. There are no escapes. A secret that a comment follows must be quoted,
and so must a path or text like "disk #2".

_BOOL_
	yes, true, on or 1; no, false, off or 0.

_SIZE_
	Bytes, or a number with K, M, G, T or P: 10G, 10 GiB, 1.5T. All units are
	powers of 1024, GB too.

_TIME_
	Seconds, or a number with us, ms, s, min or h. Unless its key says
	otherwise, from 10ms to 1h.

_PATH_
	A relative path starts at the folder of the file that it is written in.
	".." removes the name before it, even if that is a symbolic link.

_ADDRESS_
	192.0.2.1:3260 or [2001:db8::1]:3260. A link-local address has its
	interface too: [fe80::1%eth0]:3260.

_LIST_
	Entries with commas or blanks between them.

# [daemon]

*state_dir* = _PATH_
	Holds the LUs' identities, reservations and saved mode pages, and what
	*lunboxctl put* has made.
	Default: /var/lib/lunbox.

*control_socket* = _PATH_
	Where *lunboxctl*(8) connects. If you move it, add *--socket* to the
	service's ExecReload= too. Default: /run/lunbox/control.sock.

*threads* = _NUMBER_ | auto
	Event loops, up to 256; auto follows the number of cores. A target runs
	on one loop. Default: auto.

*io_engine* = auto | io_uring | threads
	What performs direct I/O, and reads that miss the cache. auto takes
	io_uring where the system permits it, from Linux 5.13 on. Beside
	io_uring, direct I/O uses Linux's native asynchronous I/O if
	fs.aio-max-nr leaves room for it. Default: auto.

*poll* = _TIME_ | off
	How long a busy loop spins before it sleeps, up to 1ms. It trades
	processor time for latency. Default: off.

*log_level* = error | warning | info | debug
	Default: info.

*log_rate* = _NUMBER_
	The most log lines in a second. Default: 200.

*metrics_listen* = _ADDRESS_ | off
	Serves Prometheus metrics over HTTP at /metrics, with no authentication.
	Default: off.

*login_timeout* = _TIME_
	How long a connection may take to log in. Default: 15s.

*ping_interval* = _TIME_ | off
	The silence after which an initiator is pinged. An [initiator] can also
	turn that off with *ping*. Default: 15s.

*ping_timeout* = _TIME_
	How long it then has to answer before it is dropped. Default: 15s.

*stop_timeout* = _TIME_
	How long a stop waits for logouts and I/O. Keep it well below the
	service's TimeoutStopSec=, which is 60s. Default: 10s.

*power_loss_timeout* = _TIME_
	How long commands are held off after a warning of power loss, up to
	65535ms. Default: 2s.

*max_logins* = _NUMBER_
	Connections in login or discovery. Default: 1024.

*max_logins_per_address* = _NUMBER_
	The same, from one address. Default: 256.

*max_sessions* = _NUMBER_
	Default: 4096.

*buffer_limit* = _SIZE_
	Memory for the data of all commands, at least 128M. Default: 384M.

*session_buffer_limit* = _SIZE_
	One session's share of it, at least 32M. Default: 64M.

# [portal NAME]

An address to listen on. Each portal is a target port of its own, so two portals
give a host two paths. There may be 255.

*listen* = _ADDRESS_
	Required. The port is 3260 if left out. 0.0.0.0 means every IPv4 address
	and [::] every IPv6 address. An address that is not up yet is served once
	it is.

	A link-local address is discovered only by hosts that come through its
	interface. If it is the target's only portal there, they log in where they
	asked. Otherwise a host must bind the node to its own interface, as with
	*iscsiadm -I*.

*advertise* = _HOST_[:_PORT_]
	What discovery reports in place of the listening address, as behind NAT.
	The port is that of *listen* if left out.

*tag* = _NUMBER_
	The target portal group tag, from 1 to 65535. Without it the daemon picks
	one.

*alua* = optimized | non-optimized | standby | unavailable
	The state that multipath drivers see for paths through this portal
	(asymmetric logical unit access, ALUA). Default: optimized.

# [initiator NAME]

A host or a group of hosts. For iSCSI it needs *iqn*, *address* or both, and a
host must match all that is given. For SAS it needs *sas_address*. The name "any" is reserved.

*iqn* = _NAME_
	The host's iSCSI name. With \*, ? or [ in it, it is a pattern as in *glob*(7) for a
	group of hosts, such as iqn.1993-08.org.debian:01:web\*.

*address* = _LIST_
	Addresses and ranges, such as 192.0.2.7, 192.0.2.0/24 or 2001:db8::/32.

*sas_address* = _HEX_
	The 16 digits of the address that the host uses at a SAS port. No other
	key of the section applies there, not even CHAP.

*chap_user* = _TEXT_
	The host must log in with CHAP under this name, and with the secret from
	one of the next three keys.

*chap_secret* = _TEXT_
	Up to 255 bytes. Fewer than 12 draw a warning.

*chap_secret_file* = _PATH_
	A file whose only line is the secret. A reload reads it again.

*chap_secret_credential* = _NAME_
	A credential of the service; see LoadCredential= in *systemd.exec*(5).
	systemd reads it when the service starts.

*mutual_user* = _TEXT_
	The name under which the target proves itself to a host that asks, with
	the secret from one of the next three keys. It needs *chap_user*.

*mutual_secret* = _TEXT_
	It must differ from every *chap_secret*.

*mutual_secret_file* = _PATH_
	Like *chap_secret_file*.

*mutual_secret_credential* = _NAME_
	Like *chap_secret_credential*.

*chap_algorithms* = _LIST_
	The hashes to accept. One that the system's libcrypto lacks, as MD5 in FIPS
	mode, is not offered. Default: md5, sha1, sha256, sha3-256.

*discovery_chap* = _BOOL_ | only | never
	Whether the secret is needed for discovery too. With no, the host may use
	it there or not. With only, the account is for discovery and nothing else:
	the host is always asked there, and no allow line may name the section.
	With never, discovery goes as if the account did not exist. Default: yes.

*ping* = _BOOL_
	With no, the host is never pinged. Boot firmware answers no pings, and would
	lose its session while it waits at a menu. If such a host vanishes, its
	session lasts until TCP's keep-alive gives up, by default after two hours.
	Default: yes.

*max_iops* = _NUMBER_ | off
	The most commands a second that the hosts of this section may send together,
	over all their sessions and targets. It holds for each host that the section
	describes, even one that "allow = any" lets in. Further commands wait.
	Default: off.

*max_bandwidth* = _SIZE_ | off
	The same for the bytes that they read and write in a second, from 4K up.
	Default: off.

# [target NAME]

*iqn* = _NAME_
	Required. The target's iSCSI name, of up to 223 bytes and without blanks or
	commas. One that is not in the iqn., eui. or naa. form draws a warning.

*keep_case* = _BOOL_
	Discovery reports *iqn* as it is written, and not in lower case. Hosts have
	that name in /dev/disk/by-path, so set this if they know it with capitals
	from another target. Logins take either. Default: no.

*alias* = _TEXT_
	A description that initiators get at login.

*allow* = _LIST_
	The names of the [initiator] sections that may read and write, or "any".
	See ACCESS.

*allow_read_only* = _LIST_
	Those that may only read.

*portals* = _LIST_
	The names of the portals that offer this target. Without it, all do.

# [lun TARGET/NUMBER]

A logical unit (LU): one disk of a target. The number is from 0 to 16383.

*path* = _PATH_
	Required. A raw image file or a block device. Two LUs may share one only
	if both have *read_only*. See DISKS for what is refused or warned of.

	rbd:_POOL_[/_NAMESPACE_]/_IMAGE_[@_SNAPSHOT_] names a Ceph image, and needs
	the package lunbox-rbd. Only one LU may name an image. A snapshot implies
	*read_only*. For a file whose name starts with "rbd:", put "./" in front.

*ceph_config* = _PATH_
	For a Ceph image, the cluster's configuration file.
	Default: /etc/ceph/ceph.conf.

*ceph_user* = _TEXT_
	For a Ceph image, the user, with or without "client." in front. *lunboxd*
	must be able to read that user's keyring. Default: admin.

*failover* = manual | auto
	For a Ceph image that another gateway serves too. With auto, this gateway
	takes the image over when that one stops, dies or loses the cluster. With
	manual, it waits for *lunboxctl takeover*. Default: manual.

*size* = _SIZE_
	A missing file is created sparse with this size, rounded up to whole
	blocks, and a smaller one is grown. A file is never shrunk, and one that
	has been served before is never created anew. The same goes for a Ceph
	image.

*type* = disk | sata | cdrom
	With sata, hosts see a SATA drive behind a SCSI-to-ATA translation layer.
	It has ATA PASS-THROUGH, and no copy offload, COMPARE AND WRITE, WRITE
	SAME, *removable* or *sanitize*. Its *serial* has up to 20 characters, and
	the defaults of *vendor* and *product* are "ATA" and "LUNBOX SATA DISK".
	With cdrom they see a drive with *path* as its disc; see CD-ROMS.
	Default: disk.

*ata_abort_retry* = _BOOL_
	Aborting one queued command of a SATA drive aborts its others. With yes
	those are sent again, unnoticed. With no, each other host that was hit
	loses all its commands on that LU and gets a unit attention. Default: yes.

*block_size* = 512 | 4096 | 4K | auto
	Do not change it once the disk holds data. With auto it is 4096 for a
	block device whose own blocks are larger than 512 bytes, and 512 for any
	other disk. Default: 512.

*physical_block_size* = auto | 512 | 4096 | 4K
	What hosts are told, for a disk that they know from another target. With
	auto it is that of the device for a block device or a *direct* file, 4096
	for any other file, and *block_size* for an RBD image. Default: auto.

*rotation_rate* = auto | unknown | ssd | _NUMBER_
	What hosts are told, which some use to schedule I/O or to place data. A
	number is revolutions a minute, from 1025 to 65534. With auto it is ssd if
	the disk lies wholly on local solid-state drives, directly or through
	partitions, LVM or md. It is unknown otherwise, as on ZFS, Btrfs, NFS, Ceph
	or a virtual disk. Default: auto.

*read_only* = _BOOL_
	A block device that is read-only when it is opened is served read-only in
	any case. Default: no.

*allow* = _LIST_
	Narrows the target's lists for this LU. An entry such as pc1:0 also makes
	it LUN 0 for that host. See ACCESS.

*allow_read_only* = _LIST_
	Likewise.

*serial* = _TEXT_
	The unit serial number, of up to 64 ASCII characters. Without it one is
	generated and kept in *state_dir*, or derived from an RBD image.

*naa* = _HEX_
	The NAA identifier, of 16 or 32 digits, with or without "0x" or "naa." in
	front. Without it one is made as for *serial*.

*vendor* = _TEXT_
	Up to 8 characters. Default: LUNBOX.

*product* = _TEXT_
	Up to 16 characters. Default: DISK.

*revision* = _TEXT_
	Up to 4 characters. Default: 0001.

*thin* = _BOOL_
	Lets hosts give space back, as *fstrim* does, if the file system can punch
	holes or the device can discard. Default: yes.

	Freed blocks of a file or a Ceph image read as zeros. A device that cannot
	zero blocks by itself, such as an LVM thin volume, makes no such promise,
	and hosts are told so. It frees only whole chunks, by UNMAP or TRIM. A host
	that asks it for zeros (WRITE SAME, FORMAT UNIT, SANITIZE) has them
	written, which takes space.

*write_cache* = _BOOL_
	With no, a write completes only once it is on stable storage.
	Default: yes.

*direct* = _BOOL_
	Bypasses the page cache. Default: no.

*removable* = _BOOL_
	Hosts may eject, load and lock the medium. Default: no.

*sanitize* = _BOOL_
	Permits SANITIZE, which erases the whole disk. Default: no.

*stoppable* = _BOOL_
	With yes, a host's STOP UNIT leaves the disk NOT READY for all hosts until
	one starts it, as the standard says. With no it only flushes, since Windows
	may send it when it powers down. Over SAS it always stops the disk.
	Default: no.

*wait_for_spinup* = _BOOL_
	After the LU is opened it is NOT READY, over iSCSI too, until a SAS port
	of its target receives NOTIFY (ENABLE SPINUP). Default: no.

*queue_depth* = _NUMBER_
	The commands that one session may have at this LU before it gets TASK SET
	FULL, up to 65535. Default: 1024.

*max_iops* = _NUMBER_ | off
	The most commands a second that the LU takes from all hosts together. Further
	commands wait, and sessions take turns. Default: off.

*max_bandwidth* = _SIZE_ | off
	The same for the bytes that are read and written in a second, from 4K up.
	Default: off.

The remaining keys give the default values of the Control mode page. Hosts can
change and save them with MODE SELECT.

*tas* = _BOOL_
	A host whose commands another host aborts gets the status TASK ABORTED for
	each. With no, it gets a unit attention. Default: yes.

*tst* = shared | per_nexus | 0 | 1
	One task set for all hosts, or one for each I_T nexus. Default: shared.

*qerr* = 0 | 1 | 3
	A command that ends in CHECK CONDITION aborts no others (0), all in its
	task set (1), or those of its own nexus (3). Default: 0.

*ua_intlck_ctrl* = 0 | 2 | 3
	A unit attention is cleared when it is reported (0), or only by REQUEST
	SENSE (2). With 3, BUSY, TASK SET FULL and RESERVATION CONFLICT also raise
	one. Default: 0.

*tmf_only* = _BOOL_
	While a host has the LU frozen after an error (auto contingent allegiance,
	ACA), refuses even commands with the ACA attribute. Default: no.

*d_sense* = _BOOL_
	Sense data in descriptor format. Default: no.

*swp* = _BOOL_
	Write protection that a host may lift. Default: no.

*queue_algorithm_modifier* = restricted | unrestricted | 0 | 1
	Whether a host's overlapping commands keep their order (restricted).
	Default: restricted.

*control_page* = shared | per_nexus
	One Control mode page for all hosts, or one for each I_T nexus.
	Default: shared.

# [sas-port NAME]

An SSP target port that speaks SAS frames over a Unix socket, for developing and
testing initiators. It drives no SAS adapter. There may be 255, and no portal may
have the same name.

*target* = _NAME_
	Required. The name of a [target] section.

*socket* = _PATH_
	Required. Its folder must exist; the service may write in _/run/lunbox_.
	The daemon's user and group may connect, and may claim any SAS address.

*address* = _HEX_
	The port's SAS address, of 16 digits. Without it one is derived from the
	target's *iqn* and the port's name.

*tag* = _NUMBER_
	The relative target port identifier, from 1 to 65535 and unlike that of
	any portal. Without it the daemon picks one from 256 up.

A link has *login_timeout* to identify itself, and *ping_timeout* for each answer
that it owes.

# DISKS

An LU waits while its disk is busy or locked, names the holder if it can see
that, and comes into service once the disk is free. A block device is busy if
it, a partition of it or its whole disk is mounted, is swap, lies under an LVM
volume or an md array, or is written by another LU. That does not hold up a
*read_only* LU.

*lunboxd* and QEMU lock each other out, on files and devices alike. A writable
LU shares its disk with no virtual machine. A *read_only* LU shares it with
those that only read it, as a base image is read. To look at a writable LU's
disk while it is served, give *qemu-img* the option *-U*.

An image in the format qcow, qcow2, QED, VMDK, VHD, VHDX or VDI is refused, and
is not grown. Convert it with *qemu-img convert -O raw*, or have its bytes
served as they are with *lunboxctl reopen*. Only a disk that is new to *lunboxd*
is judged, since a host may write any header into a raw one.

These are served, with a warning in the log and from *lunboxctl reload* for as
long as they hold:

- a device whose blocks are larger than *block_size*, or a *block_size* above
  *physical_block_size*;
- a disk that ends in a partial block, which hosts do not see;
- a *size* that is less than the disk's, or more than that of a device or a
  read-only disk;
- a read-only device without *read_only*;
- a line "thin = yes" for a disk that cannot give space back;
- a name that may be another disk's after a reboot, such as /dev/sdb or
  /dev/dm-3.

# CD-ROMS

With *type* = cdrom, *path* is an ISO image, which is served read-only in blocks
of 2048 bytes. Up to 703 MiB it is a CD, and above that a DVD. Any number of LUs
may share it. The keys about size, blocks, writing and spinning are errors, and
the default of *product* is "CD-ROM".

To change the disc, change *path* and reload. If you have put another image at
the same path, run *lunboxctl reopen*. Hosts stay logged in and are told, even one
that has locked the tray. While the image is missing, the drive is empty.

Do not write to an image that is served. The drive is emptied once that is
noticed, which takes a second or more, and stays so until a reload or a reopen.

A host that ejects the disc does so only for itself, until it loads it again or
its session ends.

The drive has no record in *state_dir*, no reservations, and no mode page that
hosts can change. Its *serial* and *naa* follow from the target's *iqn* and the
LU's number.

# ACCESS

A host reaches a target only if it matches an entry of *allow* or
*allow_read_only*. A section with a secret matches only once the host has passed
CHAP with it. A named entry beats "any". A host that matches named entries of
both lists may only read.

If an LU has either list, a host must match there too, and gets the lesser of
the two rights. An empty list matches nobody.

## LUNs for each host

A host sees an LU under its section's number, unless its entry in the LU's list
gives another, as in "allow = pc1:0, backup". It is one disk for all, with one
identity and one set of reservations. The entry of a host's own section counts
before that of a group.

If a reload would make a LUN that a host is using another disk, that LUN is empty
for the host until it logs in again, and the reload warns. Unmount the old disk
before that: a host that merely reconnects would go on writing to the new one.

To give one section two LUs at one LUN is an error. Where that happens only
because a host matches two sections, it sees the LU that was given the LUN, or of
several the one with the lowest number, and the log warns of the others.

## CHAP accounts

A section with an *iqn* that is no pattern is a host's own. Any other is a group's.

A host that has a secret in a section of its own must pass CHAP with such a
section for every target, even one that allows "any". From an address that no such
section has, that holds only if it matches no other section of its own.

Any other host is asked for the secret of a group that it is in, for discovery and
for the targets that name that group. A section of its own spares it that in
discovery, and at the targets to which that section lets it in.

A host may match several sections with secrets, and chooses one by the user name
that it gives. So a target can have one account that writes and one that reads.
If one of them has *discovery_chap* = no, discovery needs none of them.

## Discovery

Discovery lists the targets that a host could log in to, if it has the secrets
of the sections that it matches. But a host that had to prove a group's secret
there is shown only what that secret opens, unless it has *discovery_chap* = only.

# SEE ALSO

*lunboxd*(8), *lunboxctl*(8), and the examples in _/usr/share/doc/lunbox/examples_
