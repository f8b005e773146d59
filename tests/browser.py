"""Headless Chromium, driven by its DevTools protocol over a pipe: real clicks, taps and keys, with no port open."""

import base64
import json
import os
import select
import shutil
import subprocess
import time
from contextlib import contextmanager

import pytest

FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
FLAGS += ["--disable-background-networking", "--disable-component-update", "--remote-debugging-pipe"]
FLAGS += ["--hide-scrollbars"]  # A phone's take no room.
KEY_CODES = {"Enter": 13, "Tab": 9, "ArrowLeft": 37, "ArrowRight": 39}
PATIENCE_S = 120


class Browser:
    """One tab. `errors` holds the open page's exceptions and complaints, and `requests` all that it asked for."""

    def __init__(self, process):
        self.process, self.unread, self.count, self.session, self.events = process, b"", 0, {}, []
        self.clock_s, self.scripts = 0, []
        tab = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", flatten=True, **tab)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def _receive(self):
        while b"\0" not in self.unread:
            assert select.select([self.process.stdout], [], [], PATIENCE_S)[0], "Chromium does not answer"
            more = os.read(self.process.stdout.fileno(), 1 << 20)
            assert more, "Chromium has stopped"
            self.unread += more
        message, self.unread = self.unread.split(b"\0", 1)
        self.events.append(json.loads(message))
        return self.events[-1]

    def _seen(self, *methods):
        return [event["params"] for event in self.events if event.get("method") in methods]

    def call(self, method, **params):
        self.count += 1
        message = {"id": self.count, "method": method, "params": params} | self.session
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        self.process.stdin.flush()
        while (answer := self._receive()).get("id") != self.count:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    @property
    def errors(self):
        return self._seen("Runtime.exceptionThrown", "Log.entryAdded")

    @property
    def requests(self):
        return [each["request"]["url"] for each in self._seen("Network.requestWillBeSent")]

    def before_each_page(self, script):
        self.scripts.append(self.call("Page.addScriptToEvaluateOnNewDocument", source=script))

    def forget(self):
        """Drop what pages have stored, and the scripts of `before_each_page`. A new profile would take a second."""
        while self.scripts:
            self.call("Page.removeScriptToEvaluateOnNewDocument", **self.scripts.pop())
        self.call("Storage.clearDataForOrigin", origin="file://", storageTypes="local_storage")

    def open(self, path, width, height, touch=False, scale=1):
        self.call(
            "Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=scale, mobile=touch
        )
        self.call("Emulation.setTouchEmulationEnabled", enabled=touch)
        self.width, self.touch = width, touch
        with self.loading():
            self.call("Page.navigate", url=path if isinstance(path, str) else path.resolve().as_uri())

    def reload(self):
        with self.loading():
            self.call("Page.reload")

    @contextmanager
    def loading(self):
        """Wait for the page that the block asks for."""
        self.events = []
        yield
        while not self._seen("Page.loadEventFired"):
            self._receive()

    def value(self, script):
        found = self.call("Runtime.evaluate", expression=script, returnByValue=True)
        assert "exceptionDetails" not in found, found
        return found["result"].get("value")

    def each(self, selector, script="it.innerText"):
        """A script's value for every element that matches, which it calls `it`."""
        return self.value(f"[...document.querySelectorAll({json.dumps(selector)})].map(it => {script})")

    def click(self, selector, times=1):
        """Scroll to an element and press its middle, with a finger or the mouse. Whatever lies on top gets it."""
        (box,) = self.each(selector, "(it.scrollIntoView({block: 'nearest'}), it.getBoundingClientRect().toJSON())")
        assert box["width"], f"{selector} is hidden"
        point = {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2}
        # Presses carry their own times, so a double click is one however busy the machine is.
        self.clock_s = max(self.clock_s, time.time()) + 1
        for count in range(1, times + 1):
            self.clock_s += 0.15
            if self.touch:
                for kind, points in ("touchStart", [point]), ("touchEnd", []):
                    self.call("Input.dispatchTouchEvent", type=kind, touchPoints=points, timestamp=self.clock_s)
            else:
                press = {"button": "left", "clickCount": count, "timestamp": self.clock_s, **point}
                for kind in ("mousePressed", "mouseReleased"):
                    self.call("Input.dispatchMouseEvent", type=kind, **press)

    def press(self, *keys, held=False):
        for key in keys:
            text = "\r" if key == "Enter" else "" if key in KEY_CODES else key
            named = {"key": key, "windowsVirtualKeyCode": KEY_CODES.get(key) or ord(key.upper())}
            self.call("Input.dispatchKeyEvent", type="keyDown", text=text, autoRepeat=held, **named)
            self.call("Input.dispatchKeyEvent", type="keyUp", **named)

    def picture(self, **options):
        return base64.b64decode(self.call("Page.captureScreenshot", **options)["data"])


@contextmanager
def chromium(folder):
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None or os.name != "posix":
        pytest.skip("needs Chromium or Chrome on the PATH, and a POSIX shell")
    flags = [*FLAGS, f"--user-data-dir={folder}"]
    if os.geteuid() == 0:
        flags.append("--no-sandbox")  # It will not start as root otherwise.
    # It reads from descriptor 3, and writes to 4.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()
