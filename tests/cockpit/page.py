#!/usr/bin/python3 -B
"""Drives the Cockpit page in Chromium. An argument chooses the cases that match it."""

import fnmatch
import os
import pwd
import re
import shlex
import signal
import subprocess
import sys
import traceback
from pathlib import Path

from rig import (
    IMAGES,
    IQN,
    SERVER,
    WORK,
    Browser,
    Server,
    isolate,
    qemu_disk,
    run,
    until,
)
from selenium.webdriver.common.keys import Keys

PORTAL = f"[portal lan]\nlisten = {SERVER}\n"
FILE_DISK = f"""[initiator old]
iqn = {IQN}:old
[target old]
iqn = {IQN}:for-old
allow = old
[lun old/0]
path = {IMAGES}/old.img
size = 1G
"""
MARKUP = "iqn.2026-12.evil:<img/src=x/onerror=window.hit=1><b>'rm'</b>&amp;"
TROUBLE = "[aria-label=Trouble]"
CASES = []


def case(function):
    CASES.append(function)
    return function


class SkippedError(Exception):
    pass


def card(title):
    return f"section[aria-label='{title}']"


def can(command, host, **options):
    """Tells whether libiscsi gets in, and QEMU's command then works."""
    words = ["qemu-io", "-c", command, *qemu_disk(host, **options)]
    return subprocess.run(words, check=False, capture_output=True).returncode == 0


def follow_lines(browser):
    """Gives what the iscsiadm lines in the dialog would tell open-iscsi."""
    browser.sees("--login", "dialog pre")
    lines = [shlex.split(line) for line in browser.text("dialog pre").splitlines()]
    assert all(line[:4] == ["iscsiadm", "-m", "node", "-T"] for line in lines), lines
    settings = {line[-3]: line[-1] for line in lines if "update" in line}
    options = {"target": lines[0][4], "portal": lines[0][6].split(",")[0]}
    if "node.session.auth.authmethod" in settings:
        options["user"] = settings["node.session.auth.username"]
        options["password"] = settings["node.session.auth.password"]
    return options


def edit_answers(verb, edit):
    """Has jq change what the page gets for that verb of lunboxctl from now on."""
    (WORK / "next").write_text(edit)
    (WORK / "next").rename(WORK / "edit")
    (WORK / "next").write_text(
        f'#!/bin/sh\n[ "$2" = {verb} ] || exec /run/bin/lunboxctl "$@"\n'
        f'/run/bin/lunboxctl "$@" | jq -c -f {WORK}/edit\n'
    )
    (WORK / "next").chmod(0o755)
    (WORK / "bin").mkdir(exist_ok=True)
    (WORK / "next").rename(WORK / "bin/lunboxctl")


def first_lun(server):
    return server.ctl("status")["luns"][0]


@case
def a_disk_is_added_grown_copied_stalled_and_removed(browser):
    with Server() as server:
        browser.open(server)
        browser.click("Add the first disk")
        browser.fill(name="web1", iqn=f"InitiatorName={IQN}:web1", size="64", unit="MiB")
        browser.click("Add")
        login = follow_lines(browser)
        assert login["portal"] == f"{SERVER}:3260"
        browser.sees(f"/dev/disk/by-id/wwn-0x{first_lun(server)['naa']}", "dialog")
        assert can("write -P 0x5a 0 3M", "web1", **login)
        assert can("read -P 0x5a 0 3M", "web1", **login)
        assert not can("read 0 4k", "web1", **{**login, "password": "another password"})
        assert not can("read 0 4k", "web2", **login)
        assert login["password"] not in (WORK / "log").read_text()
        browser.click("Close")

        browser.go("disk?name=web1/0")
        browser.sees("3 MiB used of 64 MiB", card("Storage"))
        assert not can("read 100M 4k", "web1", **login)
        browser.click("Grow")
        browser.fill(size="32")
        browser.click("Grow")
        browser.sees("can only grow", "dialog")
        browser.fill(size="0.125", unit="GiB")
        browser.click("Grow")
        browser.sees("has 128 MiB now", "dialog")
        assert can("read -P 0 100M 4k", "web1", **login)
        browser.click("Close")

        browser.click("Snapshot")
        browser.fill(path=f"{IMAGES}/it's a copy.img")
        server.ctl("fault", "web1/0", "hold", "--read", "--lba", "4096")
        browser.click("Take snapshot")
        browser.sees("of 128 MiB", "dialog")
        assert browser.find("dialog progress").get_property("position") < 1
        server.ctl("fault", "web1/0", "clear")
        browser.sees("The snapshot is saved", "dialog")
        assert (IMAGES / "it's a copy.img").read_bytes() == (IMAGES / "web1-0.img").read_bytes()
        browser.click("Close")

        host = server.connect("web1", **login)
        browser.go("")
        browser.sees(f"Host {IQN}:web2 was refused", TROUBLE)
        browser.click("Dismiss")
        browser.sees("All is well")
        server.ctl("fault", "web1/0", "hold")
        host.stdin.write("write 0 4k\n")
        browser.sees("Disk web1/0 is stalled", TROUBLE)
        browser.sees("Its disk is stalled", ".picture")
        browser.click("Disk web1/0 is stalled")
        browser.sees("WRITE(10)\n\t\nweb1", card("Oldest commands"))
        server.ctl("fault", "web1/0", "clear")
        browser.sees_no_more("stalled")
        browser.sees("No command is waiting")

        browser.click("Remove")
        browser.sees(f"In use by web1 ({SERVER})", "dialog")
        browser.click("Remove")
        assert browser.find("dialog [name=sure]:invalid")
        browser.fill(sure=True)
        browser.click("Remove")
        browser.sees("No disks yet")
        assert server.names("lun") == server.names("target") == []
        assert not can("read 0 4k", "web1", **login)
        assert (IMAGES / "web1-0.img").stat().st_size == 128 << 20


@case
def names_from_the_wire_stay_text(browser):
    def shows_as_text(place, selector):
        browser.go(place)
        browser.sees(MARKUP, selector)
        assert browser.script("return !window.hit && !document.querySelector('img, b')")

    with Server(PORTAL) as server:
        server.put_disk("web1")
        browser.open(server)
        assert not can("read 0 4k", "web1", **{"initiator-name": MARKUP})
        shows_as_text("", TROUBLE)
        assert browser.script("return !document.querySelector('code')")
        browser.click("Admit")
        shows_as_text("", "dialog")
        browser.click("Cancel")
        shows_as_text("hosts", card("Refused logins"))

        server.ctl("put", "target", "web1", "allow=any")
        server.connect("web1", **{"initiator-name": MARKUP})
        shows_as_text("", ".picture")
        shows_as_text("hosts", card("Hosts"))
        browser.find("td a[href*=iqn]").click()
        browser.sees(f"Host {MARKUP}", "h2")
        shows_as_text("disk?name=web1/0", card("Connected hosts"))
        browser.click("Remove")
        shows_as_text("disk?name=web1/0", "dialog")


@case
def a_name_cannot_hide_or_admit_others(browser):
    with Server(PORTAL) as server:
        server.put_disk("web1")
        browser.open(server)
        for name in "iqn.*", f"{IQN}:web\u202e1":
            assert not can("read 0 4k", "web1", **{"initiator-name": name})
        browser.sees("Host iqn.* was refused", TROUBLE)
        browser.sees(f"Host {IQN}:web\ufffd1 was refused", TROUBLE)
        assert "Admit" not in browser.text(TROUBLE)
        browser.click("Dismiss")
        browser.sees_no_more("\ufffd")
        browser.click("Add disk")
        browser.fill(host="A new host", name="all", iqn="iqn.*")
        browser.click("Add")
        browser.sees("whole group", "dialog [role=alert]")
        assert server.names("initiator") == ["web1"]


@case
def a_host_is_admitted_from_its_refused_login(browser):
    guest = {"initiator-name": f"{IQN}:guest"}
    with Server(PORTAL) as server:
        server.put_disk("web1")
        browser.open(server)
        assert not can("read 0 4k", "web1", **guest)
        browser.sees(f"Host {IQN}:guest was refused", TROUBLE)
        browser.click("Admit")
        browser.sees("It shares that with web1", "dialog")
        browser.fill(list="Only read", pinned=True)
        browser.click("Admit")
        guest |= follow_lines(browser)
        assert guest["target"] == f"{IQN}:for-web1"
        browser.click("Close")
        browser.sees("All is well")
        assert server.keys("initiator", "guest")["address"] == SERVER
        run("qemu-io", "-r", "-c", "read 0 4k", *qemu_disk("web1", **guest))
        assert not can("write 0 4k", "web1", **guest)
        assert can("write 0 4k", "web1")

        browser.go("host?name=guest")
        browser.click("Remove")
        browser.sees("It loses web1/0", "dialog")
        browser.click("Remove")
        browser.closes()
        assert server.names("initiator") == ["web1"]
        assert can("write 0 4k", "web1")


@case
def a_host_that_discovers_nothing_gets_a_disk_of_its_own(browser):
    with Server(PORTAL) as server:
        server.put_disk("web1")
        browser.open(server)
        run("iscsi-ls", "-i", f"{IQN}:new", f"iscsi://{SERVER}")
        browser.sees("is not allowed any disk", TROUBLE)
        browser.click("Add a disk for it")
        browser.fill(chap=False)
        browser.click("Add")
        login = follow_lines(browser)
        assert not can("read 0 4k", "web1", **login)
        server.connect("new", **login)
        browser.click("Close")
        browser.go("host?name=new")
        browser.sees("logged in", card("Sessions"))
        browser.click("Add a disk for it")
        browser.click("Add")
        second = follow_lines(browser)
        assert second["target"] != login["target"]
        assert can("read 0 4k", "new", **second)


@case
def a_new_disk_is_never_where_a_host_had_another(browser):
    with Server(PORTAL) as server:
        server.put_disk("web1")
        browser.open(server, "disk?name=web1/0")
        browser.click("Remove")
        browser.sees("may still have it mounted", "dialog")
        browser.fill(whole=False, forget=True)
        browser.click("Remove")
        browser.click("Add the first disk")
        browser.fill(host="web1", path="/tmp/lost.img")
        browser.click("Add")
        browser.sees("would be lost", "dialog [role=alert]")
        browser.fill(path=f"{IMAGES}/next.img")
        browser.click("Add")
        assert can("write 0 4k", "web1", **follow_lines(browser))
        assert not can("write 0 4k", "web1")


@case
def a_file_in_place_of_a_former_disk_has_its_identity_only_if_it_is_the_same(browser):
    image = IMAGES / "web1-0.img"
    with Server(PORTAL) as server:
        server.put_disk("web1")
        former = first_lun(server)["naa"]
        browser.open(server)
        for answer in "The same disk, or a restored copy of it", "Another disk":
            server.ctl("delete", "lun", first_lun(server)["name"])
            image.unlink()
            run("truncate", "--size", "1G", image)
            browser.click("Add disk")
            browser.fill(host="web1", source="An existing image or block device")
            browser.fill(existing=f"{IMAGES}/../lunbox//web1-0.img")
            browser.click("Add")
            browser.sees("served from this path before", "dialog [role=alert]")
            browser.fill(identity=answer)
            browser.click("Add")
            browser.click("Close")
            assert (first_lun(server)["naa"] == former) == (answer != "Another disk")


@case
def a_host_that_another_section_describes_is_said_to_keep_its_disk(browser):
    pairs = [
        (f"iqn={IQN}:db1", f"iqn={IQN}:db1"),
        (f"iqn={IQN}:db2", f"iqn={IQN}:db[[:digit:]]"),
        (f"address={SERVER}", "address=192.0.2.0/24"),
    ]
    with Server(PORTAL) as server:
        for number, (own, other) in enumerate(pairs):
            server.put_disk(f"t{number}")
            server.ctl("put", "initiator", f"own{number}", own)
            server.ctl("put", "initiator", f"other{number}", other)
            server.ctl("put", "target", f"t{number}", f"allow=own{number}, other{number}")
        browser.open(server)
        for number in range(len(pairs)):
            browser.go(f"host?name=own{number}")
            browser.sees(f"Host own{number}", "h2")
            browser.click("Remove")
            until(
                lambda n=number: re.search(f"can still reach .*t{n}/0", browser.text("dialog")),
                number,
            )
            assert "It loses" not in browser.text("dialog")
            browser.click("Cancel")


@case
def the_lines_have_each_usable_portal_once_and_both_secrets(browser):
    portals = "[portal four]\nlisten = 0.0.0.0\n[portal six]\nlisten = [::]\n"
    with Server(portals + "[portal local]\nlisten = 127.0.0.1:3261\n") as server:
        server.put_disk("web1")
        (WORK / "mutual").write_text("the target's secret\n")
        chap = ["chap_user=web1", "chap_secret=it's $(a) secret", "mutual_user=box"]
        server.ctl("put", "initiator", "web1", *chap, f"mutual_secret_file={WORK}/mutual")
        browser.open(server, "disk?name=web1/0")
        browser.click("How to connect")
        browser.sees("$(a)", "dialog pre")
        assert can("read 0 4k", "web1", **follow_lines(browser))
        assert re.findall(r"-p (\S+),", browser.text("dialog pre")) == [f"{SERVER}:3260"]
        browser.sees("password_in -v MUTUAL_SECRET", "dialog pre")
        browser.sees(f"from {WORK}/mutual in place of MUTUAL_SECRET", "dialog")
        assert "multipath" not in browser.text("dialog")
        server.ctl("put", "portal", "second", f"listen={SERVER}:3262")
        browser.sees("multipath", "dialog")


@case
def groups_count_in_what_it_says_of_access(browser):
    pc7 = {"initiator-name": f"{IQN}:pc7"}
    with Server(PORTAL) as server:
        server.put_disk("db")
        server.put_disk("pc1")
        server.ctl("put", "initiator", "pcs", f"iqn={IQN}:pc*")
        server.ctl("put", "lun", "db/0", "allow=db, pcs")
        server.ctl("put", "target", "pc1", "allow=pcs")
        server.ctl("put", "lun", "pc1/0", "allow_read_only=pc1")
        browser.open(server, "disk?name=pc1/0")
        browser.sees("Allowed hosts\npc1\nOnly to read\npc1", card("Access"))
        browser.click("Add disk")
        assert browser.text("dialog select").split("\n")[2:] == ["db", "pc1"]
        browser.click("Cancel")

        assert not can("read 0 4k", "db", **pc7)
        browser.go("")
        browser.click("Admit")
        browser.sees("It can then read and overwrite db/0.", "dialog")
        browser.sees("It shares that with db", "dialog")
        browser.click("Cancel")

        server.ctl("put", "lun", "pc1/0", "allow=any")
        browser.go("host?name=pc1")
        browser.click("Remove")
        browser.sees("It can still reach pc1/0", "dialog")
        assert "It loses" not in browser.text("dialog")


@case
def a_job_does_not_act_on_what_the_admin_has_not_seen(browser):
    def behind_its_back(*changes):
        """Cockpit's flag stops the page from asking, so it cannot learn of the changes."""
        browser.script(
            "Object.defineProperty(cockpit, 'hidden', { value: true, configurable: true })"
        )
        browser.driver.execute_async_script(
            "import('./monitor.js').then(({ refresh }) => refresh()).then(arguments[0])"
        )
        for change in changes:
            server.ctl(*change)

    with Server(PORTAL) as server:
        server.put_disk("web1")
        assert not can("read 0 4k", "web1", **{"initiator-name": f"{IQN}:guest"})
        browser.open(server)
        browser.click("Admit")
        behind_its_back(["put", "lun", "web1", f"path={IMAGES}/secret.img", "size=1G"])
        browser.click("Admit")
        browser.sees("have changed meanwhile", "dialog [role=alert]")
        browser.sees("web1/0, web1/1", "dialog")
        assert server.names("initiator") == ["web1"]
        browser.click("Cancel")

        for number, (job, action) in enumerate((("Limit", "Save"), ("Snapshot", "Take snapshot"))):
            browser.go("disk?name=web1/1")
            browser.click(job)
            behind_its_back(["put", "lun", "web1/1", f"path={IMAGES}/{number}.img", "size=1G"])
            browser.click(action)
            browser.sees("is another disk now", "dialog [role=alert]")
            browser.click("Cancel")


@case
def a_known_host_is_not_added_twice_or_cut_off(browser):
    with Server(PORTAL) as server:
        server.put_disk("web1")
        server.ctl("put", "initiator", "web1", "address=192.0.2.9")
        assert not can("read 0 4k", "web1")
        browser.open(server)
        browser.sees("may come only from 192.0.2.9", TROUBLE)
        assert "Admit" not in browser.text(TROUBLE)

        server.ctl("put", "target", "web1", "allow=any")
        server.connect("web1", **{"initiator-name": f"{IQN}:guest"})
        browser.click("Add disk")
        browser.fill(host="A new host", name="guest", iqn="guest")
        assert browser.find("dialog [name=iqn]:invalid")
        browser.fill(iqn=f"{IQN}:guest")
        browser.click("Add")
        browser.sees("would cut it off", "dialog [role=alert]")
        assert len(server.ctl("sessions")["sessions"]) == 1


@case
def an_add_that_fails_leaves_nothing_and_serves_no_old_data(browser):
    with Server() as server:
        (IMAGES / "web1-0.img").write_bytes(b"\x77" * 4096)
        browser.open(server)
        browser.click("Add disk")
        browser.fill(name="web1", iqn=f"{IQN}:web1", chap=False)
        browser.click("Add")
        browser.sees("web1-0.img", "dialog [role=alert]")
        assert not any(server.names(kind) for kind in ("lun", "target", "initiator", "portal"))
        assert (IMAGES / "web1-0.img").stat().st_size == 4096
        browser.fill(source="An existing image or block device", existing=f"{IMAGES}/web1-0.img")
        browser.click("Add")
        assert can("read -P 0x77 0 4k", "web1", **follow_lines(browser))


@case
def limits_are_set_and_lifted_and_the_load_is_charted(browser):
    with Server(PORTAL) as server:
        server.put_disk("web1")
        browser.open(server, "disk?name=web1/0")
        browser.click("Limit")
        browser.fill(max_iops="many")
        browser.click("Save")
        browser.sees("max_iops", "dialog [role=alert]")
        browser.fill(max_iops="200", max_bandwidth="50M")
        browser.click("Save")
        browser.sees("200 commands a second, 50 MiB a second", card("Storage"))
        server.spawn("qemu-img", "bench", "-c", "1000000", *qemu_disk("web1"))
        points = """const canvas = document.querySelector("load-chart")?.shadowRoot.querySelector("canvas");
            return canvas && Chart.getChart(canvas).data.datasets.map(({ data }) => data.map(({ y }) => y));"""
        for place in "", "host?name=web1", "disk?name=web1/0":
            browser.go(place)
            until(lambda: re.search(r"read [1-9].*KiB/s", browser.text(card("Throughput"))), place)
            reads, writes = browser.script(points)
            assert any(reads) and not any(writes)
        browser.click("Limit")
        browser.fill(max_bandwidth="")
        # What another admin does meanwhile to the other limit stays.
        server.ctl("put", "lun", "web1/0", "max_iops=300")
        browser.click("Save")
        browser.closes()
        assert (first_lun(server)["max_iops"], first_lun(server)["max_bandwidth"]) == (300, None)
        browser.go("host?name=web1")
        browser.sees("Host web1", "h2")
        browser.click("Limit")
        browser.fill(max_iops="70")
        browser.click("Save")
        browser.sees("70 commands a second", card("Identity"))
        assert server.keys("initiator", "web1")["max_iops"] == "70"


@case
def a_cancelled_snapshot_leaves_no_file(browser):
    with Server(PORTAL) as server:
        server.put_disk("web1")
        assert can("write 0 1M", "web1")
        browser.open(server, "disk?name=web1/0")
        browser.click("Snapshot")
        server.ctl("fault", "web1/0", "hold", "--read")
        browser.click("Take snapshot")
        browser.sees("of 1 GiB", "dialog")
        browser.press(Keys.ESCAPE, Keys.ESCAPE)
        browser.click("Cancel")
        browser.closes()
        server.ctl("fault", "web1/0", "clear")
        until(lambda: not first_lun(server)["under_way"], "the end of the snapshot")
        assert [path.name for path in IMAGES.iterdir()] == ["web1-0.img"]


@case
def a_removal_names_a_host_that_came_meanwhile(browser):
    with Server(PORTAL) as server:
        server.put_disk("web1")
        browser.open(server, "disk?name=web1/0")
        browser.sees("No host is connected")
        browser.click("Remove")
        server.connect("web1")
        browser.click("Remove")
        browser.sees("In use by web1", "dialog")
        assert server.names("lun") == ["web1/0"]

        server.ctl("delete", "lun", "web1/0")
        server.ctl("put", "lun", "web1/0", f"path={IMAGES}/other.img", "size=1G")
        browser.fill(sure=True)
        browser.click("Remove")
        browser.sees("is another disk now", "dialog")
        assert server.names("lun") == ["web1/0"]


@case
def a_removal_waits_while_an_edited_answer_says_that_the_loop_is_silent(browser):
    with Server(PORTAL) as server:
        server.put_disk("web1")
        browser.open(server, "disk?name=web1/0")
        browser.sees("No host is connected")
        browser.click("Remove")
        edit_answers("sessions", '.silent_loops = [{silent_ms: 3000, targets: ["web1"]}]')
        browser.click("Remove")
        browser.sees("cannot tell now who uses web1/0", "dialog [role=alert]")
        assert server.names("lun") == ["web1/0"]
        edit_answers("sessions", ".")
        browser.click("Remove")
        until(lambda: not server.names("lun"), "the removal")


@case
def what_the_files_define_is_read_only(browser):
    with Server(PORTAL + FILE_DISK) as server:
        lines = server.config.read_text().splitlines()

        def place_of(title):
            return f"{server.config}, line {lines.index(title) + 1}"

        browser.open(server)
        for place, title in (
            ("disk?name=old/0", "[lun old/0]"),
            ("host?name=old", "[initiator old]"),
        ):
            browser.go(place)
            browser.sees(place_of(title), ".alert")
            assert not {"Grow", "Limit", "Remove"} & set(browser.text(".heading").split())
        assert not can("read 0 4k", "old", **{"initiator-name": f"{IQN}:guest"})
        browser.go("")
        browser.click("Admit")
        browser.sees(place_of("[target old]"), "dialog")
        assert browser.script("return !document.querySelector('dialog [type=submit]')")


@case
def a_full_file_system_and_a_lost_image_come_first(browser):
    with Server(PORTAL, space="32M") as server:
        server.put_disk("web1")
        server.put_disk("web2")
        browser.open(server)
        browser.sees("All is well")
        assert can("write 0 30M", "web1")
        browser.sees(f"The file system under {IMAGES} is 93% full", TROUBLE)
        browser.sees("It has 2 MiB left", TROUBLE)
        (IMAGES / "web2-0.img").unlink()
        browser.sees("Hosts cannot use disk web2/0", f"{TROUBLE} li:first-child")
        browser.sees("lunboxctl reopen web2/0", f"{TROUBLE} code")
        run("qemu-io", "-d", "unmap", "-c", "discard 0 30M", *qemu_disk("web1"))
        browser.sees_no_more("% full")


@case
def trouble_that_needs_a_cluster_or_a_fault_is_worded_from_an_edited_status(browser):
    peer = '{name: "gw2", state: "standby", problem: "no keyring"}'
    edits = {
        '.luns[0] += {state: "standby", standby_ready: false, problem: "another block_size"}': (
            "This gateway could not take over disk old/0\n\nAnother block_size."
        ),
        '.luns[0] += {state: "standby", standby_ready: false, problem: "no gateway serves it"}': (
            "Hosts cannot use disk old/0"
        ),
        f".luns[0].peers = [{peer}]": "Gateway gw2 says: no keyring.",
        '.silent_loops = [{silent_ms: 3000, targets: ["t"]}]': "for 3 s from the loop that serves t",
        '.closing_luns = [{name: "t/1", path: "/x", closing_ms: 4000}]': "t/1 is still being closed",
        "del(.recent_refusals)": "An older lunbox is still running",
    }
    with Server(PORTAL + FILE_DISK) as server:
        edit_answers("status", '.luns[0] += {state: "standby", standby_ready: true}')
        browser.open(server)
        browser.sees("All is well")
        for edit, text in edits.items():
            edit_answers("status", edit)
            browser.sees(text, "main")


@case
def a_fence_shows_its_keys_and_who_aborted_whom(browser):
    def reserve_out(action, kind, key, other_key):
        (WORK / "list").write_bytes(key.to_bytes(8) + other_key.to_bytes(8) + bytes(8))
        cdb = f"5f {action:02x} {kind:02x} 00 00 00 00 00 18 00".split()
        run("lunboxctl", "sas", "/run/lunbox/sas", "cdb", *cdb, "--data-out", WORK / "list")

    with Server(PORTAL) as server:
        server.put_disk("web1")
        server.ctl("put", "initiator", "node2", "sas_address=3000000000000001")
        server.ctl("put", "target", "web1", "allow=web1, node2")
        server.ctl("put", "sas-port", "sas", "target=web1", "socket=/run/lunbox/sas")
        reserve_out(0, 0, 0, 0xBEEF)
        reserve_out(1, 1, 0xBEEF, 0)
        browser.open(server, "disk?name=web1/0")
        browser.sees("Holds the reservation", card("Reservations and keys"))
        assert {"0xbeef", "node2"} <= set(browser.text(card("Reservations and keys")).split())
        browser.go("host?name=node2")
        browser.sees("Host node2", "h2")
        browser.click("Remove")
        browser.sees("Its reservation keys stay on web1/0", "dialog")
        browser.click("Cancel")
        browser.go("disk?name=web1/0")

        reserve_out(2, 1, 0xBEEF, 0)
        host = server.connect("web1")
        server.ctl("fault", "web1/0", "hold", "--count", "1", "--read", "--lba", "2048")
        host.stdin.write("read 1M 4k\n")
        browser.sees("READ(10)", card("Oldest commands"))
        server.spawn("lunboxctl", "sas", "/run/lunbox/sas", "tmf", "lu-reset")
        browser.sees("Reset the disk", card("Recent aborts"))
        cells = [browser.text(f"{card('Recent aborts')} td:nth-child({at})") for at in (2, 4, 5)]
        assert cells == ["node2", "web1", "1"], cells


@case
def it_says_when_the_daemon_is_stopped_or_hangs_and_recovers(browser):
    with Server(PORTAL + FILE_DISK) as server:
        browser.open(server)
        browser.sees("All is well")
        server.daemon.terminate()
        server.daemon.wait()
        browser.sees("lunbox is not running")
        assert "old/0" not in browser.text()
        server.start()
        browser.sees("All is well")
        server.daemon.send_signal(signal.SIGSTOP)
        browser.sees("lunbox does not answer")
        server.daemon.send_signal(signal.SIGCONT)
        browser.sees("All is well")


@case
def it_says_when_the_user_lacks_the_right_and_recovers(browser):
    if "4294967295" not in Path("/proc/self/uid_map").read_text():
        raise SkippedError("it needs root")
    nobody = pwd.getpwnam("nobody")
    with Server(PORTAL + FILE_DISK) as server:
        browser.open(server, user=nobody.pw_uid)
        browser.sees("You do not have the right")
        # This makes the user one of the daemon's group.
        for path in "/run/lunbox", "/run/lunbox/control.sock":
            os.chown(path, 0, nobody.pw_gid)
        browser.sees("All is well")
        browser.sees("You can look, but not make changes")
        assert not browser.control("Add disk").is_enabled()


@case
def it_finds_a_control_socket_that_was_moved(browser):
    with Server(PORTAL + FILE_DISK) as server:
        os.rename("/run/lunbox/control.sock", "/run/lunbox/moved.sock")
        (WORK / "cockpit/lunbox.override.json").write_text('{"socket": "/run/lunbox/moved.sock"}')
        browser.open(server)
        browser.sees("All is well")


@case
def the_keyboard_alone_adds_a_disk(browser):
    def tab_to(label):
        for _ in range(20):
            browser.press(Keys.TAB)
            if browser.script("return document.activeElement.innerText") == label:
                return
        raise AssertionError(f"Tab does not reach {label}")

    with Server(PORTAL) as server:
        browser.open(server)
        browser.sees("No disks yet")
        browser.find("nav a").send_keys("")
        tab_to("Add disk")
        browser.press(Keys.ENTER)
        browser.sees("Host name", "dialog")
        browser.press("we")
        # A refresh must leave the focus and the text alone.
        uptime = browser.text("footer")
        until(lambda: browser.text("footer") != uptime, "a refresh")
        browser.press("b1", Keys.TAB, f"{IQN}:web1", Keys.ENTER)
        assert can("read 0 4k", "web1", **follow_lines(browser))
        browser.press(Keys.ESCAPE)
        browser.closes()
        tab_to("web1/0\nReady, 10 GiB")
        browser.press(Keys.ENTER)
        browser.sees("Disk web1/0", "h2")
        tab_to("Snapshot")


@case
def it_follows_the_theme_and_fits_a_narrow_window(browser):
    def background():
        return browser.script("return getComputedStyle(document.body).backgroundColor")

    with Server(PORTAL + FILE_DISK) as server:
        server.put_disk("a" * 100)
        server.connect("old")
        assert not can("read 0 4k", "old", **{"initiator-name": "iqn." + "w" * 200})
        browser.open(server)
        for theme, colour in ("dark", "rgb(21, 21, 21)"), ("light", "rgb(240, 240, 240)"):
            browser.choose_theme(theme)
            until(lambda colour=colour: background() == colour, theme)
        overflow = "const all = document.documentElement; return all.scrollWidth - all.clientWidth"
        views = {
            "": "Who reaches what",
            "disks": "Allowed hosts",
            "hosts": "Refused logins",
            "disk?name=old/0": "through portal",
            f"host?name={'a' * 100}": "Identity",
        }
        for width in 360, 800, 1200:
            browser.resize(width, 700)
            for place, text in views.items():
                browser.go(place)
                until(
                    lambda text=text: text in browser.find("main").get_property("textContent"), text
                )
                until(lambda: browser.script(overflow) == 0, f"{place} to fit {width} pixels")


@case
def a_thousand_disks_make_a_small_page(browser):
    sections = [
        f"[initiator h{n}]\niqn = {IQN}:h{n}\n[target t{n}]\niqn = {IQN}:t{n}\nallow = h{n}\n"
        f"[lun t{n}/0]\npath = {IMAGES}/{n}.img\nsize = 1M\n"
        for n in range(1000)
    ]
    with Server(PORTAL + "".join(sections)) as server:
        browser.open(server)
        browser.sees("All is well")
        for number in range(700, 1000):
            (IMAGES / f"{number}.img").unlink()
        browser.sees("298 more like this", TROUBLE)
        browser.sees("t700/0", ".picture")
        for place, text in ("", "992 not shown"), ("hosts", "h49"), ("disks", "1–50 of 1,000"):
            browser.go(place)
            browser.sees(text)
            assert browser.script("return document.querySelectorAll('*').length") < 2000
        browser.sees("t700/0", "tbody tr")
        browser.click("Next")
        browser.sees("t750/0", "tbody tr")
        browser.find("[type=search]").send_keys("/123.img")
        browser.sees("t123/0", "tbody tr:only-child")


def report(browser, number, function):
    name = function.__name__.replace("_", " ")
    try:
        function(browser)
        assert not (errors := browser.errors()), errors
    except SkippedError as reason:
        print(f"ok {number} # SKIP {name}: {reason}")
    except Exception:  # noqa: BLE001
        for line in *traceback.format_exc().splitlines(), *browser.errors(), repr(browser.text()):
            print(f"# {line}")
        print(f"not ok {number} - {name}")
        return False
    else:
        print(f"ok {number} - {name}")
    return True


def main():
    isolate()
    sys.stdout.reconfigure(line_buffering=True)
    pattern = sys.argv[1] if len(sys.argv) > 1 else "*"
    chosen = [one for one in CASES if fnmatch.fnmatch(one.__name__.replace("_", " "), pattern)]
    browser = Browser()
    results = [report(browser, number, one) for number, one in enumerate(chosen, 1)]
    print(f"1..{len(chosen)}")
    sys.exit(not (results and all(results)))


if __name__ == "__main__":
    main()
