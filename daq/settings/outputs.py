"""Where a station's results go."""

import os
import re
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from daq.errors import InputError
from daq.files.text import encoding_of, read_bytes
from daq.settings.toml import Section

Host = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.:-]{1,253}$")]


class Mqtt(Section):
    host: Host = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    home_assistant: bool = False
    line_protocol: bool = False
    max_readings_per_s: Annotated[float, Field(ge=1)] | None = None  # paces a backlog
    client_id: Annotated[str, Field(pattern=r"^[!-~]{1,200}$")] | None = None

    username: str | None = None
    password_file: str | None = None
    password_env: str | None = None
    tls: bool = False
    ca_file: str | None = None  # without it, the system's authorities are trusted
    cert_file: str | None = None
    key_file: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _holds_no_secret(cls, table: object) -> object:
        """Ahead of the other checks, whose messages would repeat the value."""
        if isinstance(table, dict):
            variable = str(table.get("password_env") or "_")
            named = re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", variable)
            if "password" in table or not named or "@" in str(table.get("host")):
                raise ValueError(
                    "a password does not belong in this file; put it into a file and name that in "
                    "password_file, or into an environment variable and name that in password_env"
                )
        return table

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if self.password_file and self.password_env:
            raise ValueError("state password_file or password_env, not both")
        if (self.password_file or self.password_env) and self.username is None:
            raise ValueError("a password needs a username")
        if (self.ca_file or self.cert_file) and not self.tls:
            raise ValueError("certificates are used only with tls = true")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self

    @property
    def tcp_port(self) -> int:
        return self.port or (8883 if self.tls else 1883)

    def anchored(self, folder: Path) -> Self:
        """With its paths taken relative to `folder`."""
        keys = ("password_file", "ca_file", "cert_file", "key_file")
        paths = {key: str(folder / path) for key in keys if (path := getattr(self, key))}
        return self.model_copy(update=paths)

    def password(self) -> str | None:
        """Read afresh for each connection, and kept nowhere."""
        if self.password_file:
            try:
                raw = read_bytes(Path(self.password_file), 65535)
            except InputError as error:
                # Without the path, which by mistake may be the password itself.
                cause = str(error).rpartition(": ")[2]
                raise InputError(f"mqtt.password_file cannot be read: {cause}") from None
            return raw.decode(encoding_of(raw, self.password_file), "replace").strip("\ufeff\r\n")
        if self.password_env and self.password_env not in os.environ:
            raise InputError("the environment variable that mqtt.password_env names is not set")
        return os.environ[self.password_env] if self.password_env else None


class Web(Section):
    listen: str = "127.0.0.1:8090"
    hosts: list[Host] = Field(default_factory=list)  # further names that browsers may use for it

    @field_validator("listen")
    @classmethod
    def _host_and_port(cls, listen: str) -> str:
        match = re.fullmatch(r"(?:[A-Za-z0-9_.-]+|\[[0-9A-Fa-f:]+\]):([0-9]{1,5})", listen)
        if not match or not 0 < int(match[1]) < 65536:
            raise ValueError(f'should be a host and a port, as in "127.0.0.1:8090", not {listen!r}')
        return listen

    @property
    def host(self) -> str:
        return self.listen.rpartition(":")[0].strip("[]")

    @property
    def port(self) -> int:
        return int(self.listen.rpartition(":")[2])
