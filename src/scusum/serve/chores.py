"""What the service does as time passes, whether rows come or not."""

import time

from scusum.serve.fleet import Fleet
from scusum.serve.store import ALARMS, VERDICTS, WEBHOOK_POSITION


def notice_silence(fleet: Fleet) -> None:
    """Tell each monitor for how long no row has come."""
    noticed = {}
    for stream in fleet.streams.values():
        if stream.monitor is not None and not stream.monitor.silent:
            alarm = stream.tick()
            if alarm or stream.monitor.silent:
                noticed[stream] = [alarm] if alarm else []
    if noticed:
        with fleet.changing([stream.name for stream in noticed]):
            for stream, alarms in noticed.items():
                fleet.record(stream, alarms)
                fleet.save(stream)


def retry_writing(fleet: Fleet) -> None:
    """After a failed write, find out whether there is room again. No rows may come until the service is ready."""
    if fleet.unwritable:
        with fleet.changing([]):
            fleet.store.set_fact("last retry", time.time())


def prune(fleet: Fleet) -> None:
    """Delete the alarms and verdicts beyond the history, but none that the webhook has yet to get."""
    for table in (ALARMS, VERDICTS):
        through = fleet.store.last_id(table) - fleet.options.history
        if table == ALARMS and fleet.has_webhook:
            through = min(through, fleet.store.fact(WEBHOOK_POSITION))
        fleet.store.prune(table, through)
