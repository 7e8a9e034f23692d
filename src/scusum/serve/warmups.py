"""With `warmup=N`: from each stream's first N rows to its own detector."""

import logging
from concurrent.futures import Future
from dataclasses import replace

from scusum.data.trajectory import Trajectory
from scusum.errors import InputError
from scusum.io.chunks import concatenate, rows_of
from scusum.serve.fitting import Fitter
from scusum.serve.fleet import Fleet
from scusum.serve.stream import Stream, advance
from scusum.streaming.admission import period_of
from scusum.streaming.portable import detector_from

log = logging.getLogger("scusum")

_QUEUED_FITS = 4  # keep the fitting process busy between two polls, and few recordings in memory


class Warmups:
    """Starts a fit for each stream that has enough rows, and then watches the rows that came meanwhile."""

    def __init__(self, fleet: Fleet, fitter: Fitter) -> None:
        assert fleet.options.warmup is not None
        self._fleet, self._fitter, self._rows = fleet, fitter, fleet.options.warmup
        self._fits: dict[str, tuple[Stream, Future[bytes]]] = {}

    def poll(self) -> None:
        """Take the detectors that are ready, and ask for more. It never waits for one."""
        streams = self._fleet.streams
        for name, (stream, fit) in list(self._fits.items()):
            if fit.done():
                del self._fits[name]
                if streams.get(name) is stream:  # and was not deleted since
                    with self._fleet.changing([name]):
                        self._finish(stream, fit)
        for name, stream in streams.items():
            ready = stream.monitor is None and stream.frames >= stream.warmup_start + self._rows
            if ready and name not in self._fits and len(self._fits) < _QUEUED_FITS:
                self._fits[name] = (
                    stream,
                    self._fitter.submit(self._recording(stream), self._fleet.options.fitting),
                )

    def _held(self, stream: Stream, start: int, stop: int) -> Trajectory:
        entries = self._fleet.store.rows(stream.name, stream.channels, start)
        first = entries[0].first
        return rows_of(concatenate([entry.chunk for entry in entries]), start - first, stop - first)

    def _recording(self, stream: Stream) -> Trajectory:
        rows = self._held(stream, stream.warmup_start, stream.warmup_start + self._rows)
        return replace(rows, period=period_of(rows.time), source=stream.name)

    def _finish(self, stream: Stream, fit: Future[bytes]) -> None:
        fleet, end = self._fleet, stream.warmup_start + self._rows
        try:
            saved = fit.result()
            monitor = stream.watch_with(detector_from(saved))
        except Exception as error:
            cause = str(error) if isinstance(error, InputError) else f"{error!r}."
            stream.problem = (
                f"No detector could be made of frames {stream.warmup_start:,} to {end - 1:,}: {cause}"
            )
            stream.warmup_start = end
            log.warning(f"{stream.name}: {stream.problem} The next {self._rows:,} will be tried.")
        else:
            stream.problem = None
            fleet.store.save_detector(stream.name, saved)
            monitor.skip(end)
            if stream.frames > end:
                fleet.record(stream, advance({stream: self._held(stream, end, stream.frames)})[stream])
            log.info(f"{stream.name}: has its detector, and is watched from frame {end:,} on.")
        fleet.save(stream)
