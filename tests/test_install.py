"""The product as a user gets it: installed into a new environment, away from the checkout."""

import json
import socket
import subprocess
import sys
import time
from pathlib import Path

import httpx
import pytest

ROOT = Path(__file__).parents[1]


def wait_until_healthy(client, server):
    for _ in range(600):
        assert server.poll() is None
        try:
            return client.get("/healthz").raise_for_status()
        except httpx.TransportError:
            time.sleep(0.1)
    pytest.fail("the service did not start")


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_simulates_serves_and_exports(tmp_path, route):
    def run(*command):
        return subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.PIPE, text=True).stdout

    run(sys.executable, "-m", "venv", "env")
    pip, program = tmp_path / "env/bin/pip", tmp_path / "env/bin/mpc-service"
    if route == "wheel":
        run(pip, "wheel", "--quiet", "--no-deps", f"--config-settings=build-dir={tmp_path / 'build'}", ROOT)
        run(pip, "install", "--quiet", *tmp_path.glob("*.whl"))
    else:
        run(pip, "install", "--quiet", f"git+{ROOT.as_uri()}")

    assert json.loads(run(program, "simulate", "quadcopter", "--json"))["statuses"]["solved"] > 0
    run(program, "export", "cessna", "--out", "exported")
    run("make", "-C", "exported", "CFLAGS=-std=c99")

    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with (
        subprocess.Popen([program, "serve", "--port", str(port)], cwd=tmp_path) as server,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as client,
    ):
        try:
            wait_until_healthy(client, server)
            assert (
                client.post("/v1/controllers/cessna/step", json={"x": [0, 0, 0, 5]}).json()["status"]
                == "solved"
            )
            assert [client.get(page).status_code for page in ("/", "/docs")] == [200, 200]
        finally:
            server.terminate()
