"""All that differs between operating systems, for the drivers and the daemon alike.

Each name is defined twice, in `posix` and in `windows`, and is documented in `posix`. Serial ports
and terminals are kept apart in `ports`, since every command imports this and few need those.
"""

import sys

if sys.platform == "win32":
    from drivers.system import windows as _here
else:
    from drivers.system import posix as _here

HAS_COM_PORTS = _here.HAS_COM_PORTS
steady_s = _here.steady_s
sync = _here.sync
folder_lock = _here.folder_lock
describe = _here.describe
quote = _here.quote
prepare_streams = _here.prepare_streams
is_closed_pipe = _here.is_closed_pipe
has_operator = _here.has_operator
reloads_deferred = _here.reloads_deferred
on_signals = _here.on_signals
start_in_background = _here.start_in_background
