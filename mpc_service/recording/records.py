"""The lines of a recording."""

import base64
import platform
import time
import zlib
from importlib.metadata import version
from typing import Any

import orjson

from mpc_service import _native

FORMAT = "mpc-service-recording"
VERSION = 1
# Every recording starts with these bytes.
SIGNATURE = b'{"type":"header","format":"%b"' % FORMAT.encode()


def encode(record: dict[str, Any]) -> bytes:
    return orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE)


def header(build: dict[str, str]) -> bytes:
    return encode(
        {"type": "header", "format": FORMAT, "version": VERSION, "time": time.time(), "build": build}
    )


def this_build() -> dict[str, str]:
    """What must be equal for a replay to be exact."""
    versions = {package: version(package) for package in ("mpc-service", "numpy", "scipy")}
    return {**versions, "machine": platform.machine(), "instruction_set": _native.instruction_set}


def pack_memory(memory: bytes) -> str:
    # zlib's checksum keeps a damaged snapshot out of the solver.
    return base64.b64encode(zlib.compress(memory, 1)).decode()


def unpack_memory(text: str) -> bytes:
    try:
        return zlib.decompress(base64.b64decode(text, validate=True))
    except zlib.error as error:
        raise ValueError(f"the plant's memory is damaged ({error})") from None
