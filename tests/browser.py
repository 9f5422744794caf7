"""Reports in headless Chromium, without a network. It is driven through a pipe, by the DevTools protocol."""

import contextlib
import functools
import itertools
import json
import os
import select
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest

_FLAGS = (
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND", "--no-proxy-server",
    "--window-size=1280,900", "--remote-debugging-pipe",
)  # fmt: skip
# Chromium reads commands from descriptor 3 and answers on 4.
_PIPED = ("sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >&2', "sh")
_PATIENCE_S = 180

# The charts that are not drawn, or have nothing in them. Of a list to choose from, the last is tried too.
_UNDRAWN = """(async () => {
  const undrawn = [];
  await window.drawing;
  for (const [number, plot] of [...document.querySelectorAll(".plot")].entries()) {
    const list = plot.parentElement.querySelector("select");
    for (const chosen of list?.length > 1 ? [list.length - 1, 0] : [0]) {
      if (list) {
        list.selectedIndex = chosen;
        list.dispatchEvent(new Event("change"));
        await window.drawing;
      }
      const marks = plot.querySelector(".trace path[d]:not([d='']), .trace text, .hm image");
      if (plot.dataset.drawn !== String(chosen) || !marks)
        undrawn.push(`chart ${number + 1}, under ${plot.closest("section")?.querySelector("h2").textContent}`);
    }
  }
  return undrawn;
})()"""


def assert_opens(path):
    """The report opens with no script error, asks for nothing outside its file, and draws every chart.

    Returns the page's text. Skips the test where there is no Chromium.
    """
    with chromium() as browser:
        return browser.assert_opens(path)


@contextlib.contextmanager
def chromium():
    """A `Browser`, for tests that open several pages or look into one."""
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("Chromium is not on PATH")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home, open(Path(home, "log"), "wb") as log:
        flags = [*_FLAGS, f"--user-data-dir={home}/profile", *["--no-sandbox"] * (os.geteuid() == 0)]
        with subprocess.Popen(
            [*_without_network(), *_PIPED, program, *flags, "about:blank"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, bufsize=0, start_new_session=True,
            env=os.environ | {"TMPDIR": home},
        ) as process:  # fmt: skip
            try:
                yield Browser(process, Path(log.name))
            finally:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)


@functools.cache
def _without_network():
    allowed = shutil.which("unshare") and not subprocess.run(["unshare", "-n", "true"], capture_output=True).returncode
    return ("unshare", "-n") if allowed else ()


class Browser:
    def __init__(self, process, log):
        self._process, self._log = process, log
        self._numbers, self._unread, self._events, self._session = itertools.count(1), b"", [], {}
        tab = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **tab)
        for domain in ("Page", "Runtime", "Network", "Log"):
            self.call(f"{domain}.enable")

    def assert_opens(self, path):
        address = Path(path).resolve(strict=True).as_uri()
        self._events.clear()
        self.call("Page.navigate", url=address)
        while all(event["method"] != "Page.loadEventFired" for event in self._events):
            self._receive()
        undrawn = self.evaluate(_UNDRAWN)
        text = self.evaluate("new Promise((done) => setTimeout(() => done(document.body.innerText)))")
        faults = [fault for event in self._events if (fault := _fault(event["method"], event["params"], address))]
        faults += [f"Not drawn: {chart}" for chart in undrawn]
        assert not faults, "\n".join([f"{path} does not open cleanly.", *faults])
        return text

    def evaluate(self, script):
        """The value of a JavaScript expression, once it has settled."""
        answer = self.call("Runtime.evaluate", expression=script, awaitPromise=True, returnByValue=True)
        assert "exceptionDetails" not in answer, _fault("Runtime.exceptionThrown", answer, "")
        return answer["result"].get("value")

    def call(self, method, **params):
        number = next(self._numbers)
        command = {"id": number, "method": method, "params": params} | self._session
        self._process.stdin.write(json.dumps(command).encode() + b"\0")
        while (answer := self._receive()).get("id") != number:
            pass
        assert "error" not in answer, f"{method}: {answer['error']}"
        return answer["result"]

    def _receive(self):
        pipe = self._process.stdout
        while b"\0" not in self._unread:
            chunk = pipe.read(1 << 20) if select.select([pipe], [], [], _PATIENCE_S)[0] else b""
            assert chunk, f"Chromium ended or hangs:\n{self._log.read_text(errors='replace')[-2000:]}"
            self._unread += chunk
        text, _, self._unread = self._unread.partition(b"\0")
        message = json.loads(text)
        if "method" in message:
            self._events.append(message)
            # A dialog would hold up everything else.
            assert message["method"] != "Page.javascriptDialogOpening", f"Script error: a dialog opened: {message}"
        return message


def _fault(method, details, address):
    match method, details:
        case "Runtime.exceptionThrown", {"exceptionDetails": thrown}:
            return f"Script error: {thrown.get('exception', {}).get('description', thrown['text'])}"
        case "Runtime.consoleAPICalled", {"type": "error" | "assert", "args": said}:
            return f"Script error: {[each.get('value', each.get('description')) for each in said]}"
        case "Log.entryAdded", {"entry": {"level": "error", "text": text}}:
            return f"Browser error: {text}"
        case ("Network.requestWillBeSent", {"request": {"url": url}}) | ("Network.webSocketCreated", {"url": url}):
            return None if url == address or url.startswith(("data:", "blob:")) else f"Request: {url}"
    return None
