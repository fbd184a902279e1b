"""A report's HTML. Whatever is not an `Html` is escaped, also by its `+`, `%` and `format`."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

from markupsafe import Markup

NOTHING = "–"

_STYLE = """
@page { size: A4; margin: 16mm 16mm 18mm;
  @bottom-left { content: "RUNNING"; font: 8pt sans-serif; color: #555 }
  @bottom-right { content: counter(page) " / " counter(pages); font: 8pt sans-serif; color: #555 } }
html { font: 9.5pt/1.4 "Helvetica Neue", Helvetica, Arial, sans-serif; color: #1a1a1a;
  background: #fff; print-color-adjust: exact; -webkit-print-color-adjust: exact }
body { max-width: 178mm; margin: 0 auto }
@media screen { html { font-size: 11pt } body { max-width: 60rem; padding: 2rem 1rem }
  .table { overflow-x: auto } }
h1 { font-size: 1.9em; line-height: 1.15; margin: 0 0 .2em }
h2 { font-size: 1.25em; margin: 1.3em 0 .5em; padding-bottom: .15em;
  border-bottom: 1.5px solid #1f4e79; color: #1f4e79; break-after: avoid }
h3 { font-size: 1.05em; margin: 1em 0 .3em; break-after: avoid }
h1, h3, dd, li, td.text { overflow-wrap: anywhere }
p { margin: .4em 0 }
.note, figcaption, footer { color: #555; font-size: .9em }
.headline { font-size: 1.45em; margin: .7em 0; padding: .45em .7em; background: #eef3f8 }
.cautions { margin: .7em 0; padding: .4em .8em .4em 1.8em; background: #fff6e5;
  border-left: 3px solid #b36b00 }
figure { margin: .4em 0 }
figure, tr, .together, dl > div { break-inside: avoid }
svg { display: block; width: 100%; height: auto }
table { width: 100%; border-collapse: collapse; margin: .3em 0 .6em; font-size: .92em;
  font-variant-numeric: tabular-nums }
th, td { padding: .06em .45em; text-align: right; border-bottom: .5px solid #d5d5d5 }
td { white-space: nowrap }
th { vertical-align: bottom; border-bottom: 1px solid #444 }
.text { text-align: left; white-space: normal }
dl { margin: .3em 0; columns: 22em; column-gap: 2em; font-size: .92em }
dl > div { display: flex; justify-content: space-between; gap: 1em; padding: .12em 0;
  border-bottom: .5px solid #d5d5d5 }
dl.settings { columns: 17em; font-size: .85em }
dt { color: #555 }
dd { margin: 0; text-align: right; font-variant-numeric: tabular-nums }
em { color: #9a5b00 }
footer { margin-top: 1.5em; padding-top: .3em; border-top: .5px solid #999 }
"""
_PAGE = Markup("""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<link rel="icon" href="data:,"><title>{title}</title><style>{style}</style></head>
<body><h1>{title}</h1><p class="note">{subtitle}</p>{body}<footer>{footer}</footer></body></html>
""")

Html = Markup


def join(*parts: str) -> Html:
    return Html().join(parts)


def tag(name: str, *parts: str, style: str = "") -> Html:
    attribute = Html(' class="{}"').format(style) if style else ""
    return Html("<{0}{1}>{2}</{0}>").format(name, attribute, join(*parts))


def page(title: str, subtitle: str, parts: Iterable[str], footer: str) -> str:
    # The title is also printed at the foot of each sheet. As CSS escapes it cannot end its string.
    running = "".join(f"\\{ord(character):06x}" for character in f"{title} · {subtitle}")
    style, body = Html(_STYLE.replace("RUNNING", running)), join(*parts)
    return str(_PAGE.format(title=title, subtitle=subtitle, style=style, body=body, footer=footer))


def together(*parts: str) -> Html:
    """A block that is not split across printed pages."""
    return tag("div", *parts, style="together")


def note(text: str) -> Html:
    return tag("p", text, style="note")


def cautions(sentences: Iterable[str]) -> Html:
    items = [tag("li", sentence) for sentence in sentences]
    return tag("ul", *items, style="cautions") if items else Html()


def figure(svg: Html, caption: str) -> Html:
    return tag("figure", svg, tag("figcaption", caption))


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], text: Sequence[int] = ()) -> Html:
    """A table of numbers, aligned right, but for the columns of words that `text` lists."""

    def row(name: str, cells: Sequence[str]) -> Html:
        styles = ("text" if index in text else "" for index in range(len(cells)))
        return tag("tr", *(tag(name, c, style=s) for c, s in zip(cells, styles, strict=True)))

    body = tag("tbody", *(row("td", cells) for cells in rows))
    return tag("div", tag("table", tag("thead", row("th", headers)), body), style="table")


def facts(pairs: Iterable[tuple[str, str]], style: str = "") -> Html:
    """Names and their values, in two columns. What has no value is left out."""
    known = [(name, value) for name, value in pairs if value != NOTHING]
    entries = (tag("div", tag("dt", name), tag("dd", value)) for name, value in known)
    return tag("dl", *entries, style=style)


def number(value: float | None, places: int, unit: str = "", sign: str = "") -> str:
    if value is None:
        return NOTHING
    return f"{value:{sign}z.{max(places, 0)}f}".replace("-", "−") + (f"\xa0{unit}" if unit else "")


def term(u_mk: float | None, places: int) -> str:
    return tag("em", "unstated") if u_mk is None else number(u_mk, places)


def words(key: str) -> str:
    """The name of a budget's term, for people."""
    text = key.replace("r_tpw", "R(TPW)").replace("self_", "self-").replace("non_", "non-")
    return text[0].upper() + text[1:].replace("_", " ")


def moment(time_s: float) -> str:
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M:%S}"


def duration(length_s: float) -> str:
    if length_s < 180:
        return f"{length_s:.3g} s"
    hours, minutes = divmod(round(length_s / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"
