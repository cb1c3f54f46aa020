lunbox-allow(8)

# NAME

lunbox-allow - let the lunbox service open block devices

# SYNOPSIS

*lunbox-allow* *lvm*|*zfs*|*all*

# DESCRIPTION

As installed, the sandbox of _lunbox.service_ lets it open no block device.
*lunbox-allow* opens it to a whole kind, including devices that appear later, and
gives the service the group _disk_. It is needed once for each kind.

*lvm*
	Logical volumes, and all else of the device mapper: LUKS and multipath.

*zfs*
	ZFS volumes.

*all*
	Every block device: disks, partitions and md arrays too.

If the service runs, it is restarted, unless it would not accept its
configuration. Hosts see a restart as a pause.

The server's own disks of that kind are not excepted, so a fault in *lunboxd*(8)
could then reach them.

# FILES

_/etc/systemd/system/lunbox.service.d/allow-KIND.conf_
	What it writes. To undo it, remove the file, and run *systemctl
	daemon-reload* and *systemctl restart lunbox*.

# EXIT STATUS

0 on success; 1 after an error, or if the configuration stood in the way of the
restart; 2 for a wrong command line.

# SEE ALSO

*lunboxd*(8), *systemd.resource-control*(5), _/usr/share/doc/lunbox/docs/devices.md_
