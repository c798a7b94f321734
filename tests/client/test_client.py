import json
import math
import signal
import socket
import socketserver
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import httpx
import numpy as np
import pytest

from mpc_service import Controller
from mpc_service.client import Client, ServiceRefused, ServiceUnavailable
from tests.docker.flights import CART, Flight, write_cart
from tests.support.servers import running_service

TOKEN = "a secret"
FOREIGN = b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n{}"


@pytest.fixture(scope="module")
def cart(tmp_path_factory):
    return write_cart(tmp_path_factory.mktemp("configs"))


@pytest.fixture(scope="module")
def service(cart):
    with running_service(cart, token=TOKEN) as running:
        yield running


@pytest.fixture
def client(service, request):
    with Client(service.url, "cart", request.node.name[:60], TOKEN) as connected:
        yield connected


@contextmanager
def relay(service, faults):
    """Passes requests on. Each takes the next of `faults`; yields its URL and the (connection, tick) seen."""
    seen, faults = [], iter(faults)

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            with suppress(ConnectionError):
                while (line := self.rfile.readline()) and self.pass_on(line.split()[1].decode()):
                    pass

        def pass_on(self, target):
            headers = dict(line.decode().strip().split(": ") for line in iter(self.rfile.readline, b"\r\n"))
            body = self.rfile.read(int(headers["Content-Length"]))
            seen.append((self, json.loads(body)["tick"]))
            fault = next(faults, None)
            if fault == "busy":
                return self.wfile.write(b"HTTP/1.1 503 Busy\r\nContent-Length: 0\r\n\r\n")
            answer = http.post(target, content=body, headers=headers).content
            reply = b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%b" % (len(answer), answer)
            if fault == "endless":
                self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 100000\r\n\r\n")
                while not finished.wait(0.01):
                    self.wfile.write(b" ")
            self.wfile.write(
                {"lost": b"", "torn": reply[:-20], "garbled": b"\0?", "foreign": FOREIGN}.get(fault, reply)
            )
            return fault is None

    finished = threading.Event()
    with (
        httpx.Client(base_url=service.url, trust_env=False) as http,
        socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server,
    ):
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}", seen
        finally:
            finished.set()
            server.shutdown()


def test_answers_are_those_of_the_controller_in_process(client):
    arguments = {
        "r": [[1, 0], [2, 0]],
        "u_prev": np.float32([0.3]),
        "limits": {"x": {"min": -math.inf, "max": [None, np.float64(0.2)]}},
        "trajectory": True,
    }
    x = np.array([[0.0, 9.0], [1.0, 9.0]])[:, 0]
    answer, expected = client.step(x, **arguments), Controller.from_dict(CART).step(x, **arguments)
    assert (answer.status, answer.source, answer.missed_deadline) == ("infeasible", "relaxed", False)
    assert answer.conflicts == expected.conflicts != []
    for field in ("u", "x_plan", "u_plan", "objective", "iterations"):
        np.testing.assert_array_equal(getattr(answer, field), getattr(expected, field))


def test_reset_forgets_the_last_input(client):
    first, _, third = (client.step([2, 0]).u for _ in range(3))
    client.reset()
    assert client.step([2, 0]).u == first != third


def test_a_swap_to_more_inputs_needs_no_reset(service):
    def put(document):
        headers = {"Authorization": f"Bearer {TOKEN}"}
        url = f"{service.url}/v1/controllers/growing"
        httpx.put(url, json=document, headers=headers, trust_env=False).raise_for_status()

    with Client(service.url, "growing", token=TOKEN) as client:
        put(CART)
        client.step([2, 0])
        put({**CART, "model": {**CART["model"], "B": [[0.005, 0.005], [0.1, 0.1]]}})
        with pytest.raises(ServiceRefused, match="u_prev"):
            client.step([2, 0], u_prev=[0])
        assert client.step([2, 0]).u == pytest.approx([-0.1, -0.1])
        assert client.describe()["nu"] == 2


def test_changing_an_answer_does_not_change_the_next_tick(client):
    client.step([2, 0]).u[:] = 1
    assert client.step([2, 0]).u == pytest.approx([-0.2])


def test_a_restarted_client_is_not_refused_for_old_ticks(service):
    for _ in range(2):
        with Client(service.url, "cart", "a/b &c=ü", TOKEN) as client:
            last = [client.step([2, 0]).u for _ in range(3)][-1]
    assert last == pytest.approx([-0.6])


@pytest.mark.parametrize(
    ("arguments", "field"),
    [
        ({"x": [math.nan, 0]}, "x"),
        ({"x": [0, 0], "r": np.array([math.inf, 0])}, "r"),
        ({"x": [0, 0], "limits": {"u": {"max": math.nan}}}, "limits.u.max"),
        ({"x": [0, 0], "limits": {"u": {"max": -math.inf}}}, "limits.u.max"),
        ({"x": [0, 0], "time_budget_ms": math.nan}, "time_budget_ms"),
        ({"x": [1j, 0]}, "x"),
        ({"x": [10**400, 0]}, "x"),
        ({"x": [0, 0, 0]}, "x"),
    ],
)
def test_a_bad_argument_is_named_and_changes_nothing(client, arguments, field):
    client.reset()
    flight = Flight(client)
    flight.tick()
    with pytest.raises(ValueError, match=rf"\b{field}: "):
        client.step(**arguments)
    flight.tick()


@pytest.mark.parametrize(("name", "token", "code"), [("cart", "wrong", 401), ("nothing", TOKEN, 404)])
def test_a_refusal_is_raised_with_its_status(service, name, token, code):
    with Client(service.url, name, token=token) as client, pytest.raises(ServiceRefused) as refusal:
        client.step([0, 0])
    assert refusal.value.status_code == code


def test_the_token_comes_from_the_environment_and_proxies_do_not(service, monkeypatch):
    with relay(service, []) as (proxy, seen):
        monkeypatch.setenv("MPC_SERVICE_TOKEN", TOKEN)
        for name in ("http_proxy", "HTTP_PROXY", "ALL_PROXY"):
            monkeypatch.setenv(name, proxy)
        with Client(service.url, "cart", "environment") as client:
            Flight(client).tick()
    assert not seen


@pytest.mark.parametrize(
    "bad", [{"url": "127.0.0.1:8000"}, {"url": "http://127.0.0.1/a b"}, {"token": "a\nb"}, {"deadline_ms": 0}]
)
def test_a_bad_setting_is_named(bad):
    with pytest.raises(ValueError, match=f"^{next(iter(bad))}: "):
        Client(**{"url": "http://127.0.0.1", "controller_name": "cart", **bad})


def test_an_address_where_nothing_listens_is_named():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{reserved.getsockname()[1]}"
        with Client(url, "cart") as client, pytest.raises(ServiceUnavailable, match=f"{url} .*refused"):
            client.step([0, 0])


def test_retries_repeat_the_tick_and_the_connection_is_kept_otherwise(service):
    faults = [None, None, "lost", "torn", "garbled", "busy"]
    with relay(service, faults) as (url, seen), Client(url, "cart", "retries", TOKEN) as client:
        Flight(client).fly(5)
    connections, ticks = zip(*seen, strict=True)
    assert [tick - ticks[0] for tick in ticks] == [0, 1, 2, 2, 2, 2, 2, 3, 4]
    assert len(set(connections)) == 4


def test_an_answer_that_trickles_in_misses_the_deadline(service):
    with relay(service, [None, "endless"]) as (url, _), Client(url, "cart", "trickle", TOKEN, 1000) as client:
        assert [answer.missed_deadline for answer in Flight(client).fly(3)] == [False, True, False]


def test_a_late_answer_is_not_taken_for_the_next(service):
    with Client(service.url, "cart", "late", TOKEN, deadline_ms=1000) as client:
        flight = Flight(client)
        flight.tick()
        service.process.send_signal(signal.SIGSTOP)
        try:
            assert flight.tick().missed_deadline
        finally:
            service.process.send_signal(signal.SIGCONT)
        assert not flight.tick().missed_deadline


@pytest.mark.slow
def test_a_tick_outlasts_a_kill_and_a_restart(cart, monkeypatch):
    monkeypatch.setattr("mpc_service.client.caller.PATIENCE_SECONDS", 60)
    with running_service(cart) as first, Client(first.url, "cart") as client, ThreadPoolExecutor() as threads:
        flight = Flight(client)
        flight.fly(4)
        first.kill()
        rest = threads.submit(flight.fly, 10)
        with running_service(cart, port=first.port):
            assert not any(answer.missed_deadline for answer in rest.result())


def test_the_last_plan_stands_in_until_it_is_used_up_and_the_flight_resumes(cart):
    with running_service(cart) as first, Client(first.url, "cart", deadline_ms=400) as client:
        flight = Flight(client)
        assert flight.tick().u_plan is None
        plan = flight.tick(trajectory=True).u_plan
        first.kill()
        answers = flight.fly(len(plan) - 1)
        np.testing.assert_array_equal([answer.u for answer in answers], plan[1:])
        assert {(a.status, a.source, a.missed_deadline) for a in answers} == {
            ("time_limit", "fallback", True)
        }
        assert all(math.isnan(answer.objective) for answer in answers)
        with pytest.raises(ServiceUnavailable):
            flight.tick()
        with running_service(cart, port=first.port):
            assert not any(answer.missed_deadline for answer in flight.fly(5))


def test_a_stand_in_keeps_the_input_limits_of_its_own_tick(service):
    with relay(service, [None, "foreign"]) as (url, _), Client(url, "cart", "capped", TOKEN, 1000) as client:
        client.step([-2, 0])
        answer = client.step([-2, 0], limits={"u": {"max": [[0.15], [1]]}})
    assert (answer.missed_deadline, answer.u.tolist()) == (True, [0.15])


def test_an_answer_from_something_else_is_named(service):
    refused = pytest.raises(ServiceUnavailable, match="not as mpc-service")
    with relay(service, ["foreign"]) as (url, _), Client(url, "cart", "foreign", TOKEN) as client, refused:
        client.step([0, 0])
