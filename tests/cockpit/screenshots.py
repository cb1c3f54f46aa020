#!/usr/bin/python3 -B
"""Takes pictures of the Cockpit page. Run "tests/run --prepare cockpit" first.

screenshots.py           writes docs/cockpit.png, for the README
screenshots.py FOLDER    writes every view there, with 0, 3 and 1,000 disks, in both themes and
                         narrow, and prints how fast the page is with 1,000
"""

import statistics
import subprocess
import sys
import time
from pathlib import Path

from rig import IMAGES, IQN, SERVER, SOURCE, Browser, Server, isolate, qemu_disk, until

PORTALS = f"[portal san1]\nlisten = {SERVER}\n[portal san2]\nlisten = 192.0.2.2\n"
BACKUP = f"""[initiator backup]
iqn = {IQN}:backup
[target archive]
iqn = {IQN}:archive
allow = backup
portals = san2
[lun archive/0]
path = {IMAGES}/archive.img
size = 50G
"""


def load(server, host, *options):
    server.spawn("qemu-img", "bench", "-c", "1000000000", *options, *qemu_disk(host))


def three_disks(server):
    """Two hosts work, within limits that keep this machine free for the browser."""
    server.put_disk("web1", "20G")
    server.put_disk("db1", "1G")
    server.ctl("put", "lun", "web1/0", "max_iops=2400")
    server.ctl("put", "lun", "db1/0", "max_iops=900")
    load(server, "web1", "-s", "16k", "-d", "2")
    load(server, "db1", "-s", "8k", "-d", "1", "-w", "--pattern=1")


def cause_trouble(server, disk):
    stranger = ["iscsi-ls", "-i", "iqn.1993-08.org.debian:01:web2", f"iscsi://{SERVER}"]
    subprocess.run(stranger, check=False, capture_output=True)
    server.ctl("fault", disk, "hold")


def let_charts_fill(server, seconds):
    for step in range(seconds // 4):
        server.ctl("put", "lun", "web1/0", f"max_iops={1600 + step * 7 % 5 * 300}")
        time.sleep(4)


def readme(browser):
    with Server(PORTALS + BACKUP) as server:
        three_disks(server)
        browser.open(server)
        let_charts_fill(server, 52)
        cause_trouble(server, "db1/0")
        browser.sees("is stalled")
        browser.resize(1400, browser.script("return document.body.scrollHeight") + 80)
        time.sleep(3)
        browser.driver.save_screenshot(str(SOURCE / "docs/cockpit.png"))


def shoot(browser, folder, name, views):
    """A view is a place, and the labels to click there."""
    for look, theme, width in (
        ("light", "light", 1400),
        ("dark", "dark", 1400),
        ("narrow", "light", 390),
    ):
        browser.resize(1400, 900)
        browser.choose_theme(theme)
        for view, (place, *clicks) in views.items():
            browser.resize(width, 900)
            browser.go(place)
            time.sleep(0.5)
            browser.sees_no_more("Asking lunbox")
            for label in clicks:
                browser.click(label)
                time.sleep(0.5)
            if not clicks:
                height = browser.script("return document.body.scrollHeight") + 150
                browser.resize(width, min(max(height, 600), 2400))
                time.sleep(0.5)
            browser.driver.save_screenshot(str(folder / f"{name}-{view}-{look}.png"))
            browser.script("document.querySelector('dialog').close()")


def measure(browser):
    """Prints the time from a click to the next frame, and the longest task while the page polls."""
    timing = """const [place, done] = arguments, began = performance.now();
        addEventListener("hashchange", () => requestAnimationFrame(() =>
            setTimeout(() => done(performance.now() - began))), { once: true });
        location.hash = place;"""
    browser.resize(1400, 900)
    places = ["#/disks", "#/", "#/hosts", "#/disk?name=host500/0"]
    times = {place: [] for place in places}
    for place in places * 7:
        times[place].append(browser.driver.execute_async_script(timing, place))
        time.sleep(0.5)
    for place, values in times.items():
        print(f"{place}: median {statistics.median(values):.0f} ms, worst {max(values):.0f} ms")
    browser.go("")
    browser.script("""window.longest = 0; new PerformanceObserver((list) => list.getEntries()
        .forEach(({ duration }) => (longest = Math.max(longest, duration)))).observe({ type: "longtask" })""")
    time.sleep(60)
    print(f"longest task in a minute: {browser.script('return longest') or 'under 50'} ms")


def everything(browser, folder):
    lists = {"overview": [""], "disks": ["disks"], "hosts": ["hosts"], "add": ["", "Add disk"]}
    with Server() as server:
        browser.open(server)
        shoot(browser, folder, "0", lists)
        server.daemon.terminate()
        browser.sees("is not running")
        shoot(browser, folder, "0", {"stopped": [""]})
    with Server(PORTALS + BACKUP) as server:
        three_disks(server)
        browser.open(server)
        let_charts_fill(server, 12)
        shoot(browser, folder, "3", {"well": [""]})
        cause_trouble(server, "db1/0")
        browser.sees("is stalled")
        disk = "disk?name=db1/0"
        jobs = {job: [disk, job] for job in ("Grow", "Limit", "Snapshot", "Remove")}
        details = {"disk": [disk], "file": ["disk?name=archive/0"], "host": ["host?name=web1"]}
        more = {"admit": ["", "Admit"], "connect": ["disk?name=archive/0", "How to connect"]}
        shoot(browser, folder, "3", lists | details | jobs | more)
    with Server(PORTALS) as server:
        for number in range(998):
            server.put_disk(f"host{number}", "10G")
        three_disks(server)
        browser.open(server)
        until(lambda: "1,000 disks" in browser.text(), "the disks")
        measure(browser)
        cause_trouble(server, "db1/0")
        for number in range(100, 140):
            (IMAGES / f"host{number}-0.img").unlink()
        browser.sees("38 more like this")
        shoot(browser, folder, "1000", lists)


if __name__ == "__main__":
    isolate()
    if len(sys.argv) > 1:
        Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
        everything(Browser(), Path(sys.argv[1]))
    else:
        readme(Browser())
