import numpy as np

import scusum


def test_running_and_jumping_are_told_apart_on_unseen_trials(public_data, quick):
    """From the closed-form start, to keep the test short. `scusum run experiment=mocap` has the defaults."""
    running, jumping = public_data / "cmu/running", public_data / "cmu/jumping"
    detector = scusum.fit(running / "train", jumping / "train", **quick)
    assert detector.detect(running / "test", "restart") == []
    alarms = detector.detect(jumping / "test")
    assert len({alarm.source for alarm in alarms}) == len(alarms) == 2
    assert max(alarm.index + 1 for alarm in alarms) <= 16


def test_plant_faults_are_found_from_normal_data_alone(public_data):
    folder = public_data / "tep"
    detector = scusum.fit([scusum.read(folder / "d00.dat", transpose=True), folder / "d00_te.dat"])
    runs = [
        [alarm.index for alarm in detector.detect(folder / f"d{fault:02}_te.dat", "restart")]
        for fault in (1, 5, 7, 11, 13, 17, 19, 21)
    ]
    assert sum(run[0] < 160 for run in runs) <= 1
    assert np.median([min(index for index in run if index >= 160) - 159 for run in runs]) <= 16
