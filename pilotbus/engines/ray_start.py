"""The one place where Ray is started.

With its defaults, Ray listens on the machine's LAN address and asks cloud metadata addresses which cloud it is on, even
with usage statistics off. It does the latter unless it finds ~/ray_bootstrap_config.yaml, so it gets a private HOME.
"""

import contextlib
import logging
import os
import secrets
import shutil
import site
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from shared.errors import InputError, RunError

_OBJECT_STORE_BYTES = 512 * 2**20
_LONGEST_FOLDER = 36  # Ray's Unix sockets lie some 70 characters deeper, and their paths must stay under 108
_QUIET = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0"}


@contextlib.contextmanager
def ray_session(address: str | None = None) -> Iterator[Any]:
    """The `ray` module, connected: to the caller's own Ray if there is one, to a cluster, or to a private Ray.

    A private Ray listens on loopback alone, takes a fresh token, and is gone with all its processes and files when the
    block ends. Runs inside the block share it, which saves each its start.
    """
    running = sys.modules.get("ray")
    if running is not None and running.is_initialized():
        yield running
    elif address is None:
        with _private_ray() as ray:
            yield ray
    else:
        with _cluster(address) as ray:
            yield ray


@contextlib.contextmanager
def _private_ray() -> Iterator[Any]:
    short = len(tempfile.gettempdir()) + len("/pilotbus-12345678") <= _LONGEST_FOLDER
    home = tempfile.mkdtemp(prefix="pilotbus-", dir=None if short or os.name == "nt" else "/tmp")
    Path(home, "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
    settings = _QUIET | {
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "HOME": home,
        "USERPROFILE": home,
        "PYTHONUSERBASE": site.getuserbase(),
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "OPENBLAS_NUM_THREADS": "1",
        # Else glibc hands each window's arrays back to the kernel, and faulting them in again costs a third more time.
        "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
        "MALLOC_TRIM_THRESHOLD_": str(192 * 2**20),
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    }
    elders = set(psutil.Process().children())
    ours: set[psutil.Process] | None = None
    cluster_was_on = os.environ.get("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", str(int(sys.platform == "linux"))) == "1"
    try:
        with _environment(settings):
            import ray

            _reread_settings(cluster=False)
            # Ray puts the working folder first on its workers' path, where a user's hub.py would hide our package.
            with contextlib.chdir(home):
                _connect(ray, "local", include_dashboard=False, object_store_memory=_OBJECT_STORE_BYTES, _temp_dir=home)
        ours = set(psutil.Process().children()) - elders
        yield ray
    finally:
        _stop(set(psutil.Process().children()) - elders if ours is None else ours, cluster_was_on)
        shutil.rmtree(home, ignore_errors=True)


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Any]:
    if address != "auto" and ("://" in address or not address.rpartition(":")[2].isdigit()):
        raise InputError(
            f"The address {address!r} is not the HOST:PORT of a Ray head node, or auto. Run on one of its nodes."
        )
    with _environment(_QUIET):
        import ray

        _require_listener(address)
        _connect(ray, address)
    try:
        yield ray
    finally:
        ray.shutdown()


def _require_listener(address: str) -> None:
    """Ray itself would try for minutes."""
    import socket

    if address != "auto":
        host, _, port = address.rpartition(":")
        try:
            socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
        except (OSError, OverflowError) as error:
            raise RunError(f"No Ray answers at {address}: {error}. Start the cluster, or check the address.") from None


def _connect(ray: Any, address: str, **options: Any) -> None:
    try:
        ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False, **options)
    except Exception as error:
        raise RunError(
            f"Ray did not start: {error}\nThe local engine (--engine local) gives the same results."
        ) from error


def _stop(started: set[psutil.Process], cluster_was_on: bool) -> None:
    """Shut Ray down, and see that none of the processes that it started outlives it."""
    family = set(started)
    for process in started:
        with contextlib.suppress(psutil.Error):
            family.update(process.children(recursive=True))
    try:
        if hasattr(ray := sys.modules.get("ray"), "shutdown"):
            ray.shutdown()  # type: ignore[union-attr]
            _reread_settings(cluster=cluster_was_on)
    finally:
        for process in family:
            with contextlib.suppress(psutil.Error):
                process.kill()
        psutil.wait_procs(started, timeout=2)


def _reread_settings(*, cluster: bool) -> None:
    """Ray reads these once a process, which may have been before we set them or may outlast our start."""
    from ray._private import ray_constants
    from ray._raylet import AuthenticationTokenLoader, Config  # type: ignore[attr-defined]

    ray_constants.ENABLE_RAY_CLUSTER = cluster
    Config.initialize("")
    AuthenticationTokenLoader.instance().reset_cache()


@contextlib.contextmanager
def _environment(settings: dict[str, str]) -> Iterator[None]:
    before = dict(os.environ)
    os.environ.update(settings)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)
