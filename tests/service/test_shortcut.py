"""A running plant's easy ticks are answered outside ASGI, under the same rules."""

import json
import re

import pytest

from tests.service.common import FAR, read_answer, running_api, ticks_taken

BODY = json.dumps({"x": FAR})


def request(plant, body=BODY, name="ramp", extra=""):
    return (
        f"POST /v1/controllers/{name}/step?plant={plant} HTTP/1.1\r\nHost: localhost\r\n{extra}"
        f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n{body}"
    ).encode()


def answers_until_closed(connection):
    with connection, connection.makefile("rb") as replies:
        return [json.loads(body) for body in re.findall(rb"\r\n\r\n(\{.*?\})(?=HTTP/|\Z)", replies.read())]


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"headers": {"Origin": "http://evil.example"}}, 403),
        ({"headers": {"Host": "evil.example"}}, 403),
        ({"headers": {"Content-Type": "text/plain"}}, 415),
        ({"method": "PUT"}, 405),
        ({"json": {"x": [0]}}, 422),
    ],
)
def test_a_running_plant_is_guarded_too(api, plant, changes, code):
    api.step("ramp", plant, x=FAR)
    asked = {"method": "POST", "url": f"/v1/controllers/ramp/step?plant={plant}", "json": {"x": FAR}}
    assert api.http.request(**asked | changes).status_code == code
    assert ticks_taken(api.step("ramp", plant, x=FAR)) == 2


def test_a_running_plant_needs_the_token(locked_api, plant):
    locked_api.step("ramp", plant, x=FAR)
    assert read_answer(locked_api.send("ramp", plant, x=FAR))[0] == 401
    assert ticks_taken(locked_api.step("ramp", plant, x=FAR)) == 2


@pytest.mark.slow
def test_a_running_plant_keeps_to_the_size_limit(config_folder):
    with running_api(config_folder, "--max-tick-bytes", 1024) as api:
        api.step("ramp", "a", x=FAR)
        assert api.post("ramp", "a", x=FAR, r=[[0, 0]] * 400).status_code == 413


def test_pipelined_requests_are_answered_in_order(api, plant):
    api.step("ramp", plant, x=FAR)
    hard = request(plant, json.dumps({"x": FAR, "time_budget_ms": 20}), "endless")
    connection = api.connect()
    connection.sendall(
        request(plant) * 2 + hard + request(plant) + request(plant, extra="Connection: close\r\n")
    )
    answers = answers_until_closed(connection)
    assert answers.pop(2)["status"] == "time_limit"
    assert [ticks_taken(answer) for answer in answers] == [2, 3, 4, 5]


def test_a_request_in_pieces_counts_once_and_an_unfinished_one_never(api, plant):
    api.step("ramp", plant, x=FAR)
    whole = request(plant)
    with api.connect() as unfinished:
        unfinished.sendall(whole[:-1])
    connection = api.connect()
    for piece in (whole[:20], whole[20:-5], whole[-5:]):
        connection.sendall(piece)
        api.http.get("/healthz")
    assert ticks_taken(read_answer(connection)[1]) == 2


def test_a_message_in_fragments_is_one_tick(api, plant):
    api.step("ramp", plant, x=FAR)
    with api.stream("ramp", plant) as stream:
        for expected, message in enumerate([BODY, [BODY, " "], BODY], start=2):
            stream.send(message)
            assert ticks_taken(json.loads(stream.recv())) == expected
