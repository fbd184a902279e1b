import json
import textwrap
import time
from collections.abc import Iterator

from daq.cli.options import AsJson, StationFile
from daq.errors import InputError
from daq.outputs.text.columns import aligned
from daq.records import Json


def check(station: StationFile, as_json: AsJson = False) -> None:
    """Validate a station and its thermometers, and show the budget that each channel will have."""
    from daq.acquisition.review import review
    from daq.outputs.mqtt.broker import tls_context
    from daq.settings.station import load_station
    from daq.store import folder

    settings = load_station(station)
    folder.check_writable(settings.data_dir)
    folder.check_expected(station)
    channels = [review(settings, plan, time.time()) for plan in settings.plans.values()]
    advice = [
        f"No channel uses instrument {n}." for n, i in settings.instruments.items() if not i.plans
    ]
    if settings.mqtt:
        # Only advice: the service's user may well have what this one lacks.
        try:
            settings.mqtt.password()
            tls_context(settings.mqtt)
        except InputError as error:
            advice.append(f"From here the broker could not be reached: {error}")

    if as_json:
        print(json.dumps({"station": settings.name, "channels": channels, "advice": advice}))
        return
    for channel in channels:
        print("\n".join(_lines(channel)), end="\n\n")
    gaps = sum(len(channel["unstated"]) for channel in channels)
    verdict = f"{gaps} unstated terms will flag results as budget-incomplete." if gaps else ""
    print("\n".join([*advice, f"{station} is valid. {verdict}".strip()]))


def _lines(channel: Json) -> Iterator[str]:
    currents = " and ".join(f"{ma:.4g}" for ma in channel["currents_ma"])
    yield "channel {channel}: on {instrument} ({driver})".format_map(channel) + (
        f" at {currents} mA, about {channel['reading_s']:.3g} s a reading"
    )
    if every_s := channel["self_heating_every_s"]:
        yield f"  both currents every {every_s:g} s, which takes about {channel['cycle_s']:.3g} s"
    if budgets := channel["budgets"]:
        yield "  calibration {}, {:g} to {:g} °C".format(
            channel["calibration"], *channel["valid_c"]
        )
        terms = dict.fromkeys(term for trial in budgets for term in trial["budget"])
        rows = [
            ["u / mK", *(trial["cell"] or f"{trial['t90_c']:.0f} °C" for trial in budgets)],
            *([term, *(_cell(term, trial["budget"]) for trial in budgets)] for term in terms),
            ["combined", *(_cell("u_mk", trial) for trial in budgets)],
        ]
        yield textwrap.indent(aligned(rows, [0]), "  ")
    for term, key in channel["unstated"].items():
        yield f"  unstated: {term}; state {key}"
    for sentence in channel["advice"]:
        yield textwrap.fill(sentence, 98, initial_indent="  note: ", subsequent_indent=" " * 8)


def _cell(term: str, budget: Json) -> str:
    if term not in budget:
        return "-"
    if budget[term] is None:
        return "unstated"
    # These follow from the scatter and the self-heating that the samples will show.
    measured = term in ("noise", "self_heating", "self_heating_shared")
    return "measured" if measured and not budget[term] else f"{budget[term]:.3f}"
