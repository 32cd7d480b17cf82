"""Real processes on free loopback ports."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request

import pytest

FLEXBSP = (sys.executable, "-m", "flexbsp")


def flexbsp(*arguments, timeout=120, **options):
    command = [*FLEXBSP, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)


def program(name):
    path = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/usr/local/sbin"]))
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(check, timeout_s=60):
    """Return the first true result."""
    deadline_s = time.monotonic() + timeout_s
    while not (result := check()):
        assert time.monotonic() < deadline_s, f"still false after {timeout_s} s"
        time.sleep(0.1)
    return result


def ask(port, route, body=None, **headers):
    """POST a body, or GET with none. Return the status and the text, or (None, "") if nothing listens."""
    data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
    request = urllib.request.Request(f"http://127.0.0.1:{port}{route}", data, headers)
    try:
        with urllib.request.urlopen(request, timeout=20) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return None, ""


class Processes:
    def __init__(self, folder):
        self.folder = folder
        self._started = []

    def start(self, *command, **options):
        log = self.folder / f"process-{len(self._started)}.log"
        with log.open("w") as file:
            process = subprocess.Popen(list(map(str, command)), stdout=file, stderr=subprocess.STDOUT, **options)
        process.log = log
        self._started.append(process)
        return process

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for process in reversed(self._started):
            process.kill()
            process.wait()
            print(process.args, process.log.read_text()[-1500:], sep="\n")


class Mosquitto:
    def __init__(self, processes):
        self._processes = processes
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._address = ("-h", "127.0.0.1", "-p", str(self.port))

    def start(self, settings=None):
        """Start it on a file of settings, or else open to anybody."""
        if settings is None:
            settings = self._processes.folder / "mosquitto.conf"
            settings.write_text(f"listener {self.port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n")
        if os.geteuid() == 0 and "user root" not in settings.read_text():
            # It would become another user, who cannot read pytest's folders.
            settings.write_text(settings.read_text() + "user root\n")
        self.process = self._processes.start(program("mosquitto"), "-c", settings)
        eventually(self._listens)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def publish(self, topic, payload, *flags):
        payload = payload if isinstance(payload, str) else json.dumps(payload)
        subprocess.run([program("mosquitto_pub"), *self._address, "-t", topic, "-m", payload, *flags], check=True)

    def listen(self, topic):
        """Return a function that gives every JSON message so far."""
        process = self._processes.start(program("mosquitto_sub"), *self._address, "-t", topic, "-t", "ready")

        def lines():
            return process.log.read_text().split("\n")[:-1]

        eventually(lambda: self.publish("ready", "ready") or lines())
        return lambda: [json.loads(line) for line in lines() if line.startswith("{")]

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0
