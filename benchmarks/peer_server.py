"""What the service is compared with, on uvicorn with the same settings, in a process of its own."""

import multiprocessing
import socket
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import uvicorn
from fastapi import FastAPI
from pydantic import BaseModel
from starlette.types import Receive, Scope, Send

from benchmarks.ticks.cases import Case
from benchmarks.ticks.peers import osqp_solver
from mpc_service.service.server import uvicorn_config
from mpc_service.service.settings import Settings


class Request(BaseModel):
    x: list[float]
    r: list[float]
    u_prev: list[float]


class Response(BaseModel):
    u: list[float]
    status: str


@contextmanager
def running_peers(case: Case) -> Iterator[int]:
    """The port of /empty, and of OSQP at its defaults behind FastAPI as /osqp and /osqp-async."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        process = multiprocessing.get_context("fork").Process(target=_serve, args=(listener, case))
        process.start()
        port = listener.getsockname()[1]
    try:
        yield port
    finally:
        process.kill()
        process.join()


def _serve(listener: socket.socket, case: Case) -> None:
    api, solver = FastAPI(), osqp_solver(case)

    @api.post("/osqp")
    def step(tick: Request) -> Response:
        u, answer = solver.step(np.array(tick.x), np.array(tick.r), np.array(tick.u_prev))
        return Response(u=u.tolist(), status=answer.info.status)

    @api.post("/osqp-async")
    async def step_on_the_loop(tick: Request) -> Response:
        return step(tick)

    async def app(scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("path") != "/empty":
            return await api(scope, receive, send)
        await receive()
        await send({"type": "http.response.start", "status": 200, "headers": ((b"content-length", b"2"),)})
        await send({"type": "http.response.body", "body": b"{}"})

    config = uvicorn_config(app, Settings())
    config.http = "httptools"
    uvicorn.Server(config).run([listener])
