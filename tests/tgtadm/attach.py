"""In the guest: does with os-brick what Nova does, while Cinder on the host extends the volume.

attach.py CINDER_PORT
"""

import json
import os
import socket
import sys
from pathlib import Path

from os_brick import privileged
from os_brick.initiator.connectors import iscsi
from oslo_concurrency import lockutils

GIB = 1 << 30
SHARED = Path("/shared")


def extend_in_cinder():
    with socket.create_connection(("127.0.0.1", int(sys.argv[1]))) as connection:
        connection.sendall(b"extend\n")
        answer = json.loads(connection.makefile().readline())
    assert "result" in answer, answer


def write(disk, offset):
    os.pwrite(disk, (SHARED / "data").read_bytes(), offset)
    os.fsync(disk)


def main():
    privileged.default.set_client_mode(False)
    lockutils.set_defaults("/run/lock")
    properties = json.loads((SHARED / "connection").read_text())
    connector = iscsi.ISCSIConnector(None, device_scan_attempts=10)

    device = connector.connect_volume(properties)
    assert device["scsi_wwn"] == "360000000000000000e00000000010001", device
    disk = os.open(device["path"], os.O_RDWR)
    write(disk, 0)

    # The session is dropped here. The open disk must outlast that.
    extend_in_cinder()
    write(disk, 0)
    assert connector.extend_volume(properties) == 2 * GIB
    write(disk, GIB)
    os.close(disk)

    connector.disconnect_volume(properties, device)
    assert not os.path.exists(device["path"])


if __name__ == "__main__":
    main()
