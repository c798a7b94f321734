"""The shipped nginx config reads names as the replicas do."""

import json
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import quote, quote_plus

import httpx
import pytest
from websockets.sync.client import connect

from tests.docker.flights import CART, write_cart
from tests.docker.test_replicas import NGINX, ROUTE, plants_at, running_nginx
from tests.support.servers import running_service

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not NGINX, reason="needs nginx")]
TICK = json.dumps({"x": [2, 0]})


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("routing")
    cart = write_cart(folder)
    with running_service(cart) as a, running_service(cart) as b, running_nginx(folder, (a, b)) as url:
        yield url, (a, b)


def spellings(name):
    usual, escaped = quote(name, safe=""), "".join(f"%{byte:02x}" for byte in name.encode())
    values = [usual, quote_plus(name), quote(name, safe="/:?=;,@"), escaped, escaped.upper()]
    return [*(f"plant={value}" for value in values), f"pl%61nt={usual}", f"&plant={usual}&"]


def test_every_spelling_of_a_name_reaches_one_replica(cluster):
    url, replicas = cluster
    names = [f"line {number}" for number in range(8)] + [f"a{chr(code)}" for code in range(128)]
    names += ["default", "../a//b", "Kühler", "炉" * 128]
    with closing(HTTPConnection(url.removeprefix("http://"))) as http:
        for name in names:
            for query in spellings(name) + ["", "&"] * (name == "default"):
                http.request("POST", f"{ROUTE}/step?{query}", TICK, {"Content-Type": "application/json"})
                response = http.getresponse()
                assert (response.status, "u" in json.load(response)) == (200, True), query
    for number in range(8):
        with connect(f"{url.replace('http', 'ws')}{ROUTE}/stream?plant=line+{number}", proxy=None) as stream:
            stream.send(TICK)
            assert json.loads(stream.recv())["u"] == pytest.approx([-0.8])
    counts = [plants_at(replica) for replica in replicas]
    assert sum(counts) == len(names) and min(counts) > len(names) / 5


def test_a_bad_query_gets_the_answer_of_a_replica(cluster):
    for query in ("plnt=a", "plant=", "plant=%FF", "plant=a&plant=b"):
        assert httpx.post(f"{cluster[0]}{ROUTE}/reset?{query}", trust_env=False).status_code == 422


@pytest.mark.parametrize("name", ["stream", "%73tream", "cart/stream", "metrics", "..%2F..%2F.plant-key"])
def test_no_name_gets_a_put_past_the_guard(cluster, name):
    assert httpx.put(f"{cluster[0]}/v1/controllers/{name}", json=CART, trust_env=False).status_code == 403


def test_a_delete_would_reach_one_replica_only(cluster):
    refused = httpx.delete(cluster[0] + ROUTE, trust_env=False)
    assert refused.status_code == 403 and "a DELETE would reach one replica" in refused.json()["detail"]


def test_the_page_is_told_which_replica_has_a_plant(cluster):
    url, replicas = cluster
    ports = set()
    with httpx.Client(base_url=url, trust_env=False) as http:
        for plant in ({"plant": f"shown {number}"} for number in range(20)):
            http.post(f"{ROUTE}/step", params=plant, json={"x": [2, 0]}).raise_for_status()
            listed, shown = (http.get(path, params=plant).json() for path in ("/live", "/live/cart"))
            assert listed["replica"] == shown["replica"]
            assert plant["plant"] in [each["name"] for each in listed["controllers"][0]["plants"]]
            ports.add(int(shown["replica"].rpartition(":")[2]))
    assert ports == {replica.port for replica in replicas}
