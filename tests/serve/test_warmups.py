from concurrent.futures import Future

import polars as pl

import scusum
from scusum.serve import fitting
from scusum.serve.store import ALARMS
from scusum.serve.views import summaries
from scusum.serve.warmups import Warmups

QUICK = {"model": "linear", "trainer": {"max_epochs": 0}}


class FitterOnCue:
    """Fits in this process, and only when it is told to."""

    def __init__(self):
        self.jobs = []

    def submit(self, *job):
        self.jobs.append((job, Future()))
        return self.jobs[-1][1]

    def finish(self):
        for job, future in self.jobs:
            try:
                future.set_result(fitting._fit(*job))
            except scusum.InputError as error:
                future.set_exception(error)
        self.jobs = []


def test_each_stream_gets_its_own_detector_from_another_process(plant, serving):
    rows = plant.rows(1000, leak=(800, 1000))
    other = [{"time": row["time"], "speed": 100 * row["flow"]} for row in plant.rows(700, seed=1)]
    with serving(using=None, warmup=600, fitting=QUICK) as client:
        assert client.rows("pump", rows).json()["accepted"] == 1000
        assert client.rows("fan", other).json()["accepted"] == 700
        assert client.verdict("fan", "pause").status_code == 409
        plant.until(lambda: [one["status"] for one in client.streams().values()] == ["alarm", "normal"])
        [alarm] = client.alarms()
    assert (alarm["source"], alarm["channels"][0], alarm["index"] // 20) == ("pump", "pressure", 40)


def test_no_row_is_lost_to_a_kill_during_the_fit_or_after_it(plant, fleet_of):
    rows, fitter = plant.rows(1200, leak=(700, 1000)), FitterOnCue()
    del rows[0]["temp"]  # its channel comes later
    for stop in (1, 300, 650, 800, 1200):
        with fleet_of(None, warmup=600, fitting=QUICK) as fleet:
            warmups, before = Warmups(fleet, fitter), sum(one["frames"] for one in summaries(fleet))
            assert fleet.send("pump", rows[:stop])["repeated"] == before
            warmups.poll()
            if stop == 800:
                fitter.finish()
                warmups.poll()
            fitter.jobs, alarms = [], fleet.store.records(ALARMS)
    monitor = scusum.fit(pl.DataFrame(rows[:600]), **QUICK).monitor()
    monitor.skip(600)
    expected = [(one.index, one.kind) for one in monitor.extend(pl.DataFrame(rows[600:]))]
    assert [(one["index"], one["kind"]) for one in alarms] == expected and len(expected) == 2


def test_a_failed_warm_up_says_why_and_tries_the_next_rows(plant, fleet_of):
    rows, fitter = plant.rows(1300), FitterOnCue()
    for row in rows[1:600]:
        row.update(flow=None, pressure=None, temp=None)
    with fleet_of(None, warmup=600, fitting=QUICK) as fleet:
        warmups, found = Warmups(fleet, fitter), []
        fleet.send("pump", rows)
        warmups.poll()
        for _ in range(2):
            fitter.finish()
            warmups.poll()
            found += summaries(fleet)
    assert [(one["status"], one["watched_from"]) for one in found] == [("impaired", 1200), ("normal", None)]
    assert "frames 0 to 599" in found[0]["problem"]
