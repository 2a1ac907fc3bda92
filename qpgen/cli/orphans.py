"""Ends a process whose parent or client has gone, even one that was killed and could not say so."""

from __future__ import annotations

import atexit
import os
import select
import signal
import sys
import threading
import time

# Time to unwind and so end an isl child of our own, against a longer life as an orphan. By judgement.
_UNWINDING_SECONDS = 0.25


def end_when_closed(pipe: int) -> None:
    """Exit once no process holds the other end of this pipe. The system closes the pipes of a killed process."""

    def watch() -> None:
        poll = select.poll()
        poll.register(pipe, select.POLLERR | select.POLLHUP)
        poll.poll()
        signal.pthread_kill(main, signal.SIGUSR1)
        time.sleep(_UNWINDING_SECONDS)
        os._exit(0)

    main = threading.get_ident()
    signal.signal(signal.SIGUSR1, lambda *_: sys.exit(0))
    atexit.register(signal.signal, signal.SIGUSR1, signal.SIG_IGN)  # there is nothing left to unwind then
    threading.Thread(target=watch, daemon=True).start()
