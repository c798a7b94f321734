"""Flash, RAM and stack of exported controllers, which fly their scenarios on an emulated Cortex-M7."""

import shutil
import tempfile
from pathlib import Path

from benchmarks.footprint.flight import on_cortex_m7, scenario, worst_error
from benchmarks.reporting import print_table
from mpc_service.config import load_config

CASES = [
    ("quadcopter", False),
    ("quadcopter", True),
    *((name, False) for name in ("b747", "wood_berry", "spacecraft", "car")),
]


def main() -> None:
    if not (shutil.which("arm-none-eabi-gcc") and shutil.which("qemu-system-arm")):
        print("The footprint is left out: it needs arm-none-eabi-gcc and qemu-system-arm")
        return
    rows = []
    for name, previews in CASES:
        config = load_config(name)
        ticks, results = scenario(config)
        with tempfile.TemporaryDirectory() as folder:
            answers, size = on_cortex_m7(config, ticks, Path(folder), previews=previews)
        label, error = f"`{name}{' --previews' * previews}`", worst_error(config, answers, results)
        rows.append([label, *(each / 1024 for each in size), f"{error:.0e}"])
    print_table(
        "On a Cortex-M7", ["Controller", "Flash, KiB", "Static RAM, KiB", "Stack, KiB", "Error"], rows
    )


if __name__ == "__main__":
    main()
