"""Samples and budgets as blobs of little-endian doubles, which keep every bit."""

import struct
from collections.abc import Collection, Sequence
from itertools import chain
from math import nan

from daq.records import Sample

SAMPLE = struct.Struct("<3d")


def pack_samples(samples: Sequence[Sample]) -> bytes:
    return struct.pack(f"<{3 * len(samples)}d", *chain.from_iterable(samples))


def unpack_samples(blob: bytes) -> list[Sample]:
    return list(map(Sample._make, SAMPLE.iter_unpack(blob)))


def pack_terms(terms_mk: Collection[float | None]) -> bytes:
    return struct.pack(f"<{len(terms_mk)}d", *[nan if u is None else u for u in terms_mk])


def unpack_budget(names: Sequence[str], blob: bytes) -> dict[str, float | None]:
    terms_mk = struct.unpack(f"<{len(names)}d", blob)
    return {name: u if u == u else None for name, u in zip(names, terms_mk, strict=True)}


def microseconds(time_s: float) -> int:
    return round(time_s * 1e6)
