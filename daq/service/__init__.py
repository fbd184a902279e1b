"""The daemon: it joins acquisition, the store, the monitors and the outputs."""
