"""What an operator may set, with the defaults."""

from dataclasses import dataclass, field

MEGABYTE = 2**20


@dataclass(frozen=True)
class Settings:
    token: str | None = field(default=None, repr=False)
    allowed_hosts: tuple[str, ...] = ()
    max_tick_bytes: int = MEGABYTE
    max_config_bytes: int = 8 * MEGABYTE
    max_controllers: int = 64
    max_plants: int = 1000
    max_memory_mb: int = 4096
    max_budget_ms: float = 60_000.0
    plant_idle_seconds: float = 3600.0
