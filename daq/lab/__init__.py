"""The physics of a simulated laboratory: baths, cells and thermometers."""
