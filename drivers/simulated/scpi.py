"""SCPI as an instrument reads it: long and short forms, optional nodes and compound lines."""

import re
from collections.abc import Iterator
from functools import lru_cache

_KEYWORDS = """ABORt ALARm AUTO AZERo CHANnel CLOSe CONFigure CONTinuous COUNt CURRent DELay DIGital
    APERture CATalog DISPlay ENABled FRSWitch LFRequency LICense NORMal RESolution
    ELEMents ERRor FETCh FILTer FORMat FRESistance FUNCtion IMMediate INITiate LIMit LOCal MEASure
    NPLCycles OCOMpensated POWer RANGe RATio READing REFerence REMote RESistance ROUTe SAMPle SENSe
    SOURce STATe SYSTem TERMinals TRIGger UPPer VOLTage WIRes"""
_SHORT = {word.upper(): re.sub("[a-z]", "", word) for word in _KEYWORDS.split()}


def short(header: str) -> str:
    """`SENSe:FRESistance:RANGe?` becomes `SENS:FRES:RANG?`."""
    return re.sub("[A-Z]+", lambda word: _SHORT.get(word[0], word[0]), header.upper())


@lru_cache(maxsize=256)
def commands(line: str) -> tuple[tuple[str, tuple[str, ...]], ...]:
    """Each command of a line, as its full header in short form and its parameters."""
    return tuple(_commands(line))


def _commands(line: str) -> Iterator[tuple[str, tuple[str, ...]]]:
    path = ""
    for part in filter(None, (part.strip() for part in line.split(";"))):
        header, _, rest = part.partition(" ")
        if not header.startswith("*"):
            header = header[1:] if header.startswith(":") else path + header
            path = header[: header.rfind(":") + 1]
        yield short(header), tuple(item.strip() for item in rest.split(",") if item.strip())
