"""Whom a station tells. Its URLs hold passwords, so no message here repeats a value."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from daq.errors import InputError
from daq.files.text import encoding_of, read_bytes
from daq.settings.toml import Section

MAX_URLS = 20


class Notify(Section):
    urls: list[str] = Field(default_factory=list, repr=False)
    urls_file: str | None = Field(default=None, repr=False)

    @model_validator(mode="before")
    @classmethod
    def _is_well_formed(cls, table: object) -> object:
        """Ahead of the other checks, whose messages would repeat the value."""
        keys = table if isinstance(table, dict) else {}
        urls, file = keys.get("urls"), keys.get("urls_file")
        listed = isinstance(urls, list) and urls and all(isinstance(url, str) for url in urls)
        if len(keys) != 1 or not (listed or (isinstance(file, str) and "://" not in file)):
            raise ValueError(
                "should be a table with one key: urls, a list of Apprise's URLs in quotes, or "
                "urls_file, the name of a file with one on each line"
            )
        return table

    def anchored(self, folder: Path) -> Self:
        """With its path taken relative to `folder`."""
        return self.model_copy(
            update={"urls_file": self.urls_file and str(folder / self.urls_file)}
        )

    def read_urls(self) -> list[str]:
        urls = self.urls
        if self.urls_file:
            raw = read_bytes(Path(self.urls_file), 65535)
            text = raw.decode(encoding_of(raw, self.urls_file), "replace").lstrip("\ufeff")
            urls = [url for line in text.splitlines() if (url := line.strip()) and url[0] != "#"]
        if not 1 <= len(urls) <= MAX_URLS:
            raise InputError(f"notify: there should be 1 to {MAX_URLS} URLs, not {len(urls)}")
        return urls
