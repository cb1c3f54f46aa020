"""Cinder's LVM driver with its stock tgtadm helper, with no database, broker or LVM.

    volume_service.py FOLDER ISCSI_PORT

It manages one volume, a file in FOLDER, and writes a port of 127.0.0.1 to FOLDER/port. Each
connection to that port names a method of Service on one line, and gets a line of JSON back.
"""

import json
import os
import socket
import sys
import traceback
from pathlib import Path
from unittest import mock

from oslo_utils import netutils

VOLUME_ID = "f32c8a32-11ef-44fb-ba3d-2fc8fe21e61d"
GIB = 1 << 30


class Volume(dict):
    """Cinder reads a volume's fields both as items and as attributes."""

    __getattr__ = dict.get


def make_driver(folder, port):
    # As Cinder is imported it looks for the machine's address, by a route to the outside.
    netutils.get_my_ipv4 = lambda: "127.0.0.1"
    from cinder import objects, privsep

    objects.register_all()
    privsep.sys_admin_pctxt.set_client_mode(False)

    from cinder.volume import configuration
    from cinder.volume.drivers import lvm
    from oslo_config import cfg

    # A volume's path is /dev/GROUP/NAME, so this group makes it a file in the folder.
    settings = folder / "cinder.conf"
    settings.write_text(
        f"[b]\ntarget_helper = tgtadm\ntarget_ip_address = 127.0.0.1\ntarget_port = {port}\n"
        f"volumes_dir = {folder}/volumes\nvolume_group = ..{folder}\n"
    )
    cfg.CONF([], default_config_files=[str(settings)], default_config_dirs=[])
    options = configuration.Configuration(lvm.volume_opts, config_group="b")
    return lvm.LVMVolumeDriver(vg_obj=mock.Mock(), configuration=options, db=mock.Mock())


class Service:
    def __init__(self, folder, port):
        self.volume = Volume(id=VOLUME_ID, name=f"volume-{VOLUME_ID}", size=1, provider_auth=None)
        self.file = folder / self.volume.name
        self.driver = make_driver(folder, port)
        self.driver.target_driver.db.volume_get = lambda *_: self.volume
        self.driver.vg.create_volume = lambda _name, size, *_: self.resize(size)
        self.driver.vg.extend_volume = lambda _name, size: self.resize(size)

    def resize(self, size):
        self.file.touch()
        os.truncate(self.file, int(size.rstrip("g")) * GIB)

    def create(self):
        self.driver.create_volume(self.volume)
        self.volume.update(self.driver.create_export(None, self.volume, {}))

    def attach(self):
        self.volume["volume_attachment"] = [mock.Mock()]
        return self.driver.initialize_connection(self.volume, {})["data"]

    def ensure(self):
        self.driver.ensure_export(None, self.volume)

    def extend(self):
        self.driver.extend_volume(self.volume, 2)

    def remove(self):
        self.driver.remove_export(None, self.volume)


def main():
    folder = Path(sys.argv[1])
    service = Service(folder, sys.argv[2])
    listener = socket.create_server(("127.0.0.1", 0))
    (folder / "port").write_text(f"{listener.getsockname()[1]}\n")
    while True:
        with listener.accept()[0] as connection, connection.makefile("rw") as stream:
            try:
                answer = {"result": getattr(service, stream.readline().strip())()}
            except Exception:  # noqa: BLE001 - the test that asked prints it
                answer = {"error": traceback.format_exc()}
            stream.write(json.dumps(answer) + "\n")


if __name__ == "__main__":
    main()
