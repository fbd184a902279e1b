"""The flags in plain words, for the page and the reports."""

_OWN = {
    "budget-incomplete": "a term is unstated, so the uncertainty is too small",
    "uncalibrated": "no calibration: ohms, with U of the stated terms",
    "extrapolated": "outside the calibrated span",
    "approximation": "the equation only approximates ITS-90 here",
    "scatter-only": "the calibration’s uncertainty leaves out its reference",
    "self-heating-uncorrected": "self-heating is not corrected",
    "self-heating-stale": "the temperature moved fast, and the self-heating is from before",
    "unsteady": "the temperature turned or jumped, so a reading may be off",
    "stray-sample": "a stray sample was left out",
    "incomplete": "the record stops before the plateau’s end",
    "nominal-assumed": "the nominal resistance was assumed",
    "supercool-unseen": "the supercool fell between readings, or the thermometer was out",
    "period-named": "the period was named by the user, and not recognised as a plateau",
    "ambiguous": "it may have been somewhere else, which a visit would settle",
    "unsettled": "the thermometer had not settled",
    "liquidus-unknown": "a part of a plateau, whose distance from the liquidus is not known",
    "off-point": "too far from the point: it may have been ice, a bath or a furnace",
    "late": "over a week or a hotter point lay between it and the plateau",
    "other-resistor": "another standard resistor or value was used, which does not cancel in W",
    "revised": "revised: its readings were reprocessed with corrected settings",
    "implausible": "the thermometer’s coefficients are unlike platinum’s: look for a typing slip",
    "check-failed": "a redundant fixed point contradicted the calibration",
    "near-cell": "the thermometer may have been in a fixed-point cell",
    "gaps": "readings are missing from part of the window",
    "far-off": "the unit reads far from the bath’s temperature: faulty, or not in the bath",
    "drifting": "the unit was still drifting against the reference",
}
WORDS = _OWN | {
    f"{prefix}-{flag}": f"for {whose}, {text}"
    for prefix, whose in (("reference", "a reference"), ("water", "the water value"))
    for flag, text in _OWN.items()
}


def explain(flag: str) -> str:
    return WORDS.get(flag, f"flagged {flag}")


def sentence(flag: str) -> str:
    text = explain(flag)
    return text[0].upper() + text[1:]
