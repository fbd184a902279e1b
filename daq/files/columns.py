"""The columns that the product's tables have, and the other names that people give them."""

from dataclasses import dataclass, replace
from math import inf
from typing import Literal, Self


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal["number", "time", "text", "keyword"] = "number"  # keywords come in lower case
    unit: str = ""  # a key of `units.UNITS`; numbers come in this unit
    # Other names, in lower case without punctuation. Each string is a tier: the first one wins.
    aliases: tuple[str, ...] = ()
    largest: float = inf  # beyond all reason; tells that 419,527 °C has a decimal comma
    required: bool = True
    gaps: bool = False
    header: str | None = None
    stated: str | None = None  # the unit that the user says it is in

    @property
    def key(self) -> str:
        """What `--read-as` calls it: the column `r_ohm of ref` goes by its channel."""
        return self.name.rpartition(" of ")[2]

    def optional(self) -> Self:
        """The table may lack this column, or leave cells of it empty."""
        return replace(self, required=False)

    def with_gaps(self) -> Self:
        """As in a log: an empty, overloaded or unreadable cell is a fault of its row, no error."""
        return replace(self, gaps=True)

    def named(self, header: str | None) -> Self:
        """Found under the header, or at the position from 1, that the user gave, if any."""
        return replace(self, header=header)


TIME = Column(
    "time",
    "time",
    "s",
    (
        "timestamp datetime dateandtime timeutc utc zeitstempel datumzeit datumuhrzeit",
        "time timeofday localtime zeit uhrzeit heure hora",
        "unixtime posixtime epoch",
        "elapsed elapsedtime timeelapsed runtime reltime relativetime",
        "date datum fecha",
    ),
)
T90_C = Column(
    "t90_c",
    unit="°C",
    largest=2000,
    aliases=(
        "t90 tits90 its90 temperatureits90 temperaturet90",
        "t temp temperature temperatur température temperatura температура θ "
        "tref reft reftemp reftemperature referencetemperature",
    ),
)
R_OHM = Column(
    "r_ohm",
    unit="Ω",
    largest=10_000,
    aliases=("r rt rt90 res resistance resistancer widerstand résistance resistencia resistenza",),
)
RATIO = Column("ratio", largest=1000, aliases=("bridgeratio resistanceratio rrs rtrs rxrs",))
U_MK = Column(
    "u_mk",
    unit="mK",
    largest=1000,
    aliases=(
        "u ut ut90 uc standarduncertainty stduncertainty",
        "unc uncertainty expanded expandeduncertainty",
    ),
)
U_COMMON_MK = Column("u_common_mk", unit="mK", largest=1000, aliases=("ucommon commonuncertainty",))
R_TPW_OHM = Column(
    "r_tpw_ohm",
    unit="Ω",
    largest=10_000,
    aliases=("rtpw rwtp rtp r001 r001°c r27316 r27316k tpwresistance",),
)
CURRENT_MA = Column(
    "current_ma",
    unit="mA",
    largest=100,
    aliases=(
        "current i excitation excitationcurrent measuringcurrent sensingcurrent strom",
        "sensecurrent testcurrent measurementcurrent isense imeas iexc messstrom",
    ),
)
RS_OHM = Column(
    "rs_ohm",
    unit="Ω",
    largest=100_000,
    aliases=("rs rsvalue rstd rref resistor standardresistor referenceresistor refresistor",),
)
SERIAL = Column("serial", "text", aliases=("serialnumber serialno sn seriennummer", "thermometer"))
CHANNEL = Column("channel", "text", aliases=("ch chan kanal",))
STATUS = Column("status", "keyword")
VALID = Column("valid", "keyword", aliases=("isvalid validity gültig", "balanced"))
QUALITY = Column("quality", "keyword")  # only its words count: 0 is good to some, and bad to others
ERROR = Column("error", "keyword", aliases=("err errorflag", "fault", "overload", "invalid"))
