"""A real lunboxd, Cockpit's web server and Chromium, in namespaces of their own.

A Cockpit session without a login gives a shell to whoever reaches its port, so that port must be on
a loopback device that nobody else has. The daemon then also has its usual port, socket and folder.
"""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

from selenium import webdriver
from selenium.common import exceptions
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys

SOURCE = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("LUNBOX_BUILD", SOURCE / "build")).resolve()
WORK = Path("/run/test")
IMAGES = Path("/srv/lunbox")
SERVER = "192.0.2.1"
IQN = "iqn.2026-12.org.example"
PATIENCE = 60
NOT_YET = (
    exceptions.ElementClickInterceptedException,
    exceptions.ElementNotInteractableException,
    exceptions.NoSuchElementException,
    exceptions.NoSuchFrameException,
    exceptions.StaleElementReferenceException,
)


def run(*words, **options):
    done = subprocess.run(words, check=False, capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{words}: {done.stdout}{done.stderr}"
    return done.stdout


def until(condition, what):
    """Waits for something that nothing announces."""
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            if result := condition():
                return result
        except NOT_YET:
            pass
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.05)


def isolate():
    """Starts the program again in its namespaces, which end every process with it."""
    if os.getpid() != 1:
        assert not {"run", "srv"} & {SOURCE.parts[1], BUILD.parts[1]}, "/run and /srv get hidden"
        user = ["--map-root-user"] if os.geteuid() else []
        spaces = ["--net", "--mount", "--pid", "--mount-proc", "--kill-child"]
        os.execvp("unshare", ["unshare", *user, *spaces, sys.executable, "-B", *sys.argv])
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    run("ip", "link", "set", "lo", "up")
    run("ip", "address", "add", f"{SERVER}/24", "dev", "lo")
    for folder in "/run", "/srv":
        run("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", folder)
    # The page is taken as it is installed, and from where any user can read it.
    install = ["meson", "install", "--no-rebuild", "--tags", "cockpit", "--destdir", "/run/root"]
    run(*install, "-C", BUILD)
    page = next(Path("/run/root").rglob("manifest.json")).parent
    Path("/run/bin").mkdir()
    shutil.copy(BUILD / "daemon/lunboxctl", "/run/bin")
    os.environ["PATH"] = f"{WORK}/bin:/run/bin:" + os.environ["PATH"]
    os.environ["XDG_DATA_DIRS"] = f"{page.parents[1]}:/usr/share"
    os.environ["XDG_CONFIG_DIRS"] = str(WORK)
    os.environ["HOME"] = os.environ["TMPDIR"] = "/run"


def listens(family, address):
    with socket.socket(family) as probe:
        return probe.connect_ex(address) == 0


class Server:
    """The daemon and its hosts, for one case."""

    def __init__(self, config="", space="100G"):
        self.processes = []
        shutil.rmtree("/run/lunbox", ignore_errors=True)
        self.config = WORK / "lunbox.conf"
        for folder, size in (WORK, "1G"), (IMAGES, space):
            folder.mkdir(exist_ok=True)
            run("mount", "-t", "tmpfs", "-o", f"mode=755,size={size}", "tmpfs", folder)
        (WORK / "state").mkdir()
        (WORK / "cockpit").mkdir()
        (WORK / "cockpit/cockpit.conf").write_text("[WebService]\nAllowUnencrypted = true\n")
        self.config.write_text(f"[daemon]\nstate_dir = state\n{config}")
        self.start()

    def spawn(self, *words, **options):
        with open(WORK / "log", "a") as log:
            self.processes.append(subprocess.Popen(words, stdout=log, stderr=log, **options))
        return self.processes[-1]

    def start(self):
        Path("/run/lunbox").mkdir(mode=0o750, exist_ok=True)
        self.daemon = self.spawn(BUILD / "daemon/lunboxd", "--config", self.config)
        until(lambda: listens(socket.AF_UNIX, "/run/lunbox/control.sock"), "the daemon")

    def ctl(self, *words):
        return json.loads(run("lunboxctl", "--json", *words))

    def names(self, kind):
        return [section["name"] for section in self.ctl("get", kind)["sections"]]

    def keys(self, kind, name):
        return self.ctl("get", kind, name)["sections"][0]["keys"]

    def put_disk(self, host, size="1G", number=0):
        self.ctl("put", "initiator", host, f"iqn={IQN}:{host}")
        self.ctl("put", "target", host, f"iqn={IQN}:for-{host}", f"allow={host}")
        self.ctl("put", "lun", host, f"path={IMAGES}/{host}-{number}.img", f"size={size}")

    def connect(self, host, **options):
        """Gives a QEMU that is logged in through libiscsi, and takes commands on its input."""
        count = len(self.ctl("sessions")["sessions"])
        words = ["qemu-io", *qemu_disk(host, **options)]
        process = self.spawn(*words, stdin=subprocess.PIPE, text=True, bufsize=1)
        until(lambda: len(self.ctl("sessions")["sessions"]) > count, f"the login of {host}")
        return process

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        for process in reversed(self.processes):
            process.kill()
            process.wait()
        if kind:
            lines = (WORK / "log").read_text(errors="replace").splitlines()
            print("\n".join([f"# {line}" for line in lines if "cockpit" not in line][-20:]))
        run("umount", "--lazy", WORK, IMAGES)


def qemu_disk(host, **options):
    usual = {"portal": SERVER, "target": f"{IQN}:for-{host}", "initiator-name": f"{IQN}:{host}"}
    pairs = {"driver": "iscsi", "transport": "tcp", "lun": 0, **usual, **options}.items()
    return ["--image-opts", ",".join(f"{key}={value}" for key, value in pairs)]


class Browser:
    def __init__(self):
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        # In its namespaces this program is root, as which Chromium starts only without its sandbox.
        flags = "headless no-sandbox disable-gpu disable-dev-shm-usage no-first-run no-proxy-server"
        for flag in *flags.split(), "disable-background-networking", "disable-component-update":
            options.add_argument(f"--{flag}")
        options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
        options.ignore_local_proxy_environment_variables()
        service = Service(shutil.which("chromedriver"))
        self.driver = webdriver.Chrome(service=service, options=options)
        self.port = 9090

    def open(self, server, place="", user=None):
        """Starts a session of Cockpit, and goes to the page inside Cockpit's own frame."""
        self.driver.get("about:blank")
        self.port += 1
        words = ["--address", SERVER, "--port", str(self.port), "--local-session=cockpit-bridge"]
        server.spawn("/usr/lib/cockpit/cockpit-ws", *words, user=user, group=user, cwd="/")
        until(lambda: listens(socket.AF_INET, (SERVER, self.port)), "cockpit-ws")
        self.resize(1400, 900)
        self.errors()
        self.driver.get(f"http://{SERVER}:{self.port}/lunbox#/{place}")
        until(self.enter_frame, "the page's frame")
        self.sees("iSCSI disks")

    def enter_frame(self):
        self.driver.switch_to.default_content()
        self.driver.switch_to.frame(self.find("iframe[name$='/lunbox'][data-loaded]"))
        return True

    def resize(self, width, height):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def choose_theme(self, theme):
        """Does so in Cockpit's session menu."""
        self.driver.switch_to.default_content()
        until(lambda: self.find("#toggle-menu").click() or True, "the session menu")
        until(lambda: self.find(f"#{theme}").click() or True, f"the theme {theme}")
        self.enter_frame()

    def errors(self):
        """Gives what the page's own files have logged since the last call."""
        messages = [entry["message"] for entry in self.driver.get_log("browser")]
        return [message for message in messages if "/lunbox/" in message.split()[0]]

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def script(self, text, *arguments):
        return self.driver.execute_script(text, *arguments)

    def text(self, selector="body"):
        return self.script("return document.querySelector(arguments[0])?.innerText ?? ''", selector)

    def sees(self, text, selector="body"):
        until(lambda: text in self.text(selector), f"{text!r} in {selector}")

    def sees_no_more(self, text, selector="body"):
        until(lambda: text not in self.text(selector), f"{text!r} to leave {selector}")

    def go(self, place):
        self.script("location.hash = arguments[0]", f"#/{place}")

    def control(self, label):
        """Finds a button or a link, in the dialog if that is open."""
        scope = "//dialog" if self.text("dialog[open]") else ""
        return self.driver.find_element(
            By.XPATH, f"{scope}//*[self::button or self::a][.='{label}']"
        )

    def click(self, label):
        until(lambda: self.control(label).click() or True, f"a control {label!r}")

    def fill(self, **values):
        for name, value in values.items():
            field = until(lambda name=name: self.find(f"dialog [name={name}]"), name)
            if field.tag_name == "select":
                field.find_element(By.XPATH, f"option[.='{value}']").click()
            elif isinstance(value, bool):
                if field.is_selected() != value:
                    field.click()
            else:
                field.send_keys(Keys.CONTROL, "a", Keys.NULL, Keys.DELETE, value)

    def closes(self):
        until(lambda: not self.text("dialog[open]"), "the dialog to close")

    def press(self, *keys):
        webdriver.ActionChains(self.driver).send_keys(*keys).perform()
