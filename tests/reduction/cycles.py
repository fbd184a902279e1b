from daq.records import Cycle, Sample

START_S = 1_767_225_600.0


def cycle_of(chain, shown, samples=5, pauses_s=(30, 30, 30)):
    """Blocks of samples 2 s apart. `shown(elapsed_s, current_ma)` is the instrument's display."""
    first, *second = (each.current_ma for each in chain.excitations)
    taken, elapsed_s = [], 0.0
    for current_ma, pause_s in zip(
        (first, *second, first) if second else (first,), pauses_s, strict=False
    ):
        elapsed_s += pause_s
        for _ in range(samples):
            elapsed_s += 2
            taken.append(Sample(elapsed_s, current_ma, shown(elapsed_s, current_ma)))
    return Cycle(chain.channel, START_S, taken)
