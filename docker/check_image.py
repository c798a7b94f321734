"""Builds the Dockerfile and flies the quadcopter against the image, with no Docker engine or image registry.

Needs root, buildah and debootstrap. The package mirrors come from the environment: DEBIAN_MIRROR if set, and
pip's own settings. They are mounted for the build and stay out of the image.
"""

import argparse
import csv
import json
import os
import re
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[1]
BASE, IMAGE = "localhost/mpc-service-base", "localhost/mpc-service"
PATIENCE_SECONDS = 120


def check(claim: str, holds: object) -> None:
    if not holds:
        sys.exit(f"FAILED: {claim}")
    print(f"ok: {claim}", flush=True)


def output_of(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def pip_setting(name: str) -> str:
    listed = output_of(sys.executable, "-m", "pip", "config", "list")
    found = dict(re.findall(rf"^(\S+)\.{name}='(.*)'$", listed, re.MULTILINE))
    return found.get(":env:") or found.get("install") or found.get("global") or ""


class Workshop:
    """A buildah store of its own, in a folder that is deleted afterwards."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        store = ("--root", f"{folder}/store", "--runroot", f"{folder}/run")
        self.buildah = ("buildah", "--storage-driver", "vfs", *store)

    def make_base(self, debian: Path) -> None:
        if not (debian / "etc/debian_version").exists() or (debian / "debootstrap").exists():
            mirror = os.environ.get("DEBIAN_MIRROR", "").split()
            output_of("debootstrap", "--variant=minbase", "bookworm", debian, *mirror)
        container = output_of(*self.buildah, "from", "scratch")
        root = Path(output_of(*self.buildah, "mount", container))
        output_of("cp", "--archive", f"{debian}/.", root)
        # debootstrap leaves its mirror and this machine's names behind.
        shutil.copy(root / "etc/apt/sources.list", self.folder / "sources.list")
        for name in ("etc/apt/sources.list", "etc/resolv.conf", "etc/hostname", "var/log/bootstrap.log"):
            (root / name).write_text("")
        for leftover in (*root.glob("var/lib/apt/lists/*_*"), *root.glob("var/cache/apt/archives/*.deb")):
            leftover.unlink()
        output_of(*self.buildah, "commit", "--quiet", "--rm", container, BASE)

    def build(self) -> None:
        settings, options = ["[global]"], []
        if index := pip_setting("index-url"):
            settings.append(f"index-url = {index}")
        if authority := pip_setting("cert"):
            settings.append("cert = /run/secrets/ca_bundle")
            options.append(f"--secret=id=ca_bundle,src={authority}")
        (self.folder / "pip.conf").write_text("\n".join(settings))
        options += [
            f"--secret=id=pip_conf,src={self.folder}/pip.conf",
            f"--volume={self.folder}/sources.list:/etc/apt/sources.list:ro",
            f"--build-arg=BASE_IMAGE={BASE}",
            "--format=docker",  # the OCI format has no health check
            "--isolation=chroot",
            "--pull-never",
            f"--file={REPOSITORY}/docker/Dockerfile",
            f"--tag={IMAGE}",
        ]
        subprocess.run([*self.buildah, "build", *options, REPOSITORY], check=True)


class Container:
    def __init__(self, workshop: Workshop) -> None:
        buildah = workshop.buildah
        self.config = json.loads(output_of(*buildah, "inspect", "--type=image", IMAGE))["Docker"]["config"]
        self.name = output_of(*buildah, "from", "--pull-never", IMAGE)
        self.root = Path(output_of(*buildah, "mount", self.name))
        self.log = workshop.folder / "service.log"
        self._run = (
            *(*buildah, "run", "--isolation=chroot", "--cap-drop=ALL"),
            f"--volume={REPOSITORY}/configs:/configs:ro",
            f"--env=MPC_SERVICE_TOKEN={secrets.token_hex(16)}",
        )

    def command(self, *arguments: str, port: str = "") -> list[str]:
        return [*self._run, f"--env=HEALTH_PORT={port}", self.name, "--", *arguments]

    def is_healthy(self, port: str) -> bool:
        probe = self.command(*self.config["Healthcheck"]["Test"][1:], port=port)
        return subprocess.run(probe, capture_output=True).returncode == 0

    def fly(self, *options: str) -> list[dict[str, str]]:
        flight = ("simulate", "/configs/quadcopter.yaml", "--csv", "/tmp/flight.csv", *options)
        subprocess.run(self.command(*self.config["Entrypoint"], *flight), check=True)
        with (self.root / "tmp/flight.csv").open() as table:
            return list(csv.DictReader(table))

    def wait_for(self, pattern: str, service: subprocess.Popen[bytes]) -> str:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not (found := re.search(pattern, self.log.read_text())):
            if service.poll() is not None or time.monotonic() > deadline:
                sys.exit(f"FAILED: the service did not start\n{self.log.read_text()}")
            time.sleep(0.1)
        return found[1]


def check_contents(container: Container) -> None:
    programs = {path.name for path in container.root.glob("usr/bin/*")}
    check("no compiler", "python3" in programs and not programs & {"cc", "gcc", "g++", "cmake", "ld"})
    settings = [container.root / name for name in ("etc/pip.conf", "etc/apt/sources.list")]
    settings += [*container.root.glob("run/secrets/*"), *container.root.glob("var/lib/apt/lists/*_*")]
    check("no mirror settings", not any(path.is_file() and path.stat().st_size for path in settings))
    print(f"size: {output_of('du', '-sm', container.root).split()[0]} MiB unpacked")


def check_flight(container: Container) -> None:
    # The container shares this machine's network, so the service takes a free port on loopback.
    serve = (*container.config["Entrypoint"], "serve", "/configs", "--port", "0", "--state", "/state")
    with container.log.open("wb") as log:
        command = container.command("sh", "-c", 'echo "process $$"; exec "$@"', "sh", *serve)
        service = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
    process = int(container.wait_for(r"process (\d+)\n", service))
    try:
        port = container.wait_for(r"serving .* on http://\S+:(\d+)\n", service)
        facts = Path(f"/proc/{process}")
        check("not root", re.search(r"^Uid:\s+10001\s", (facts / "status").read_text(), re.MULTILINE))
        check("configs read-only", re.search(r" /configs \S+ ro\b", (facts / "mounts").read_text()))
        check("the state is in a volume", "/state" in container.config["Volumes"])
        check("its user can write there", (facts / "root/state/state.sqlite3").stat().st_uid == 10001)
        check("one BLAS thread", "OPENBLAS_NUM_THREADS=1" in container.config["Env"])
        check("the health check passes", container.is_healthy(port))
        remote, local = container.fly("--url", f"http://127.0.0.1:{port}", "--real-time"), container.fly()
        # Model error can carry the rigid body past an angle limit, which makes a tick infeasible.
        check(
            f"all {len(remote)} ticks finished", {row["source"] for row in remote} <= {"optimal", "relaxed"}
        )
        for row in (*remote, *local):
            del row["solve_time_us"]
        check("the flight equals one in process", remote == local)
    finally:
        if service.poll() is None:
            os.kill(process, signal.SIGTERM)
        code = service.wait(PATIENCE_SECONDS)
    check("SIGTERM stops it cleanly", code == 0 and "stopped" in container.log.read_text())
    check("the health check then fails", not container.is_healthy(port))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--debian", type=Path, metavar="FOLDER", help="keep debootstrap's tree here, for reuse"
    )
    debian = parser.parse_args().debian
    if os.geteuid() != 0 or not (shutil.which("buildah") and shutil.which("debootstrap")):
        sys.exit("run this as root, after: apt-get install buildah debootstrap")
    with tempfile.TemporaryDirectory(prefix="mpc-service-image-") as folder:
        workshop = Workshop(Path(folder))
        workshop.make_base(debian or workshop.folder / "debian")
        workshop.build()
        container = Container(workshop)
        check_contents(container)
        check_flight(container)


if __name__ == "__main__":
    main()
