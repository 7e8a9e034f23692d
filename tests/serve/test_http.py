import select
import socket
from contextlib import ExitStack
from urllib.parse import quote

import polars as pl
import pytest
from prometheus_client.parser import text_string_to_metric_families

import scusum
from scusum.serve import arrivals, guards, protocol
from scusum.serve.chores import notice_silence
from scusum.serve.guards import check_exposure
from scusum.serve.views import summaries

AWKWARD = [
    '<img src=x onerror="alert(1)">',
    "'); DROP TABLE alarms; --",
    'a"} 1 \\ b',
    "北/泵 7",
    "x/rows",
    "50%",
]


def samples(client):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return {(one.name, *one.labels.values()): one.value for family in families for one in family.samples}


def test_rows_raise_the_alarms_of_detect(plant, serving):
    leaking, calm = plant.rows(500, leak=(300, 500)), plant.rows(500, seed=1)
    with serving() as client:
        answer = client.rows("b", leaking).json()
        table = pl.DataFrame(calm).write_csv()
        assert client.post(
            "/v1/streams/a/rows", content=table, headers={"content-type": "text/csv"}
        ).is_success
        assert plant.bare(answer["alarms"]) == plant.expected(leaking, "b") != []
        assert client.alarms() == client.alarms(stream="b") == answer["alarms"]
        assert client.alarms(after=answer["alarms"][-1]["id"]) == client.alarms(stream="a") == []
        listed = [
            (one["id"], one["status"], one["frames"], one["distance"] > 1)
            for one in client.streams().values()
        ]
        assert listed == [("b", "alarm", 500, True), ("a", "normal", 500, False)]
        found = samples(client)
        assert [found["scusum_in_alarm", name] for name in "ab"] == [0, 1] and found[
            "scusum_distance", "b"
        ] > 1
        assert found["scusum_rows_total", "accepted"] == 1000
        recent = client.get("/v1/streams/b").json()["recent"]
        pressure = recent["channels"][1]
        assert recent["index"] == list(range(200, 500))
        assert pressure["observed"] == pytest.approx([row["pressure"] for row in leaking[200:]])
        assert pressure["low"][50] < 10 < pressure["high"][50] and pressure["low"][-1] > 4


def test_bad_requests_are_answered_plainly(plant, serving):
    rows, as_json = plant.rows(3), {"content-type": "application/json"}
    with serving(max_streams=1) as client:
        assert client.rows("typo", [{"flwo": 1}]).status_code == 422 and not client.streams()
        answer = client.rows("a", [rows[0], {"flow": "x"}, rows[2]]).json()
        assert (answer["accepted"], answer["rejected"], answer["errors"][0]["row"]) == (2, 1, 1)
        refused = [
            (client.post("/v1/streams/a/rows", content="[{"), 400, "no valid JSON"),
            (client.post("/v1/streams/a/rows", data={"flow": "1"}), 415, "Content-Type"),
            (client.rows("b", rows), 429, "max_streams"),
            (client.rows("x" * 201, rows), 400, "200 characters"),
            (client.rows("a%00b", rows), 400, "control"),
            (client.rows("a%0Ab", rows), 400, "control"),
            (client.rows("%FF", rows), 400, "UTF-8"),
            (client.verdict("b", "pause"), 404, "no stream"),
            (client.verdict("a", "dismiss"), 409, "No incident"),
            (client.verdict("a", "dismiss", incident=7), 409, "7"),
            (client.verdict("a", "name", incident=1), 422, "needs a name"),
            (client.verdict("a", "ignore"), 422, "dismiss"),
            (client.verdict("a", "name", name="x" * 5000), 413, "4,096"),
            (client.post("/v1/streams/a/verdicts", content='{"verdict": NaN}', headers=as_json), 422, "verdict"),
            (client.get("/v1/alarms", params={"after": 10**30}), 422, "after"),
        ]  # fmt: skip
        for response, status, says in refused:
            assert response.status_code == status and says in response.json()["detail"], response.text
        assert "control" in client.get("/v1/status").text
        assert client.delete("/v1/streams/a").status_code == 204 and client.rows("b", rows).is_success
        assert "/v1/streams/{id}/rows" in client.get("/openapi.json").json()["paths"]


def test_verdicts_reach_the_monitor(plant, serving, detector):
    rows = plant.rows(600, leak=(200, 600))
    with serving() as client:
        for verdict in ("accept", "dismiss"):
            client.rows(verdict, rows[:300])
            assert client.verdict(verdict, verdict).json()["incident"] == 1
            assert client.streams()[verdict]["status"] == "normal"
            (monitor := detector.monitor()).extend(pl.DataFrame(rows[:300]))
            monitor.accept() if verdict == "accept" else monitor.dismiss(1)
            expected = [alarm.index for alarm in monitor.extend(pl.DataFrame(rows[300:]))]
            assert [alarm["index"] for alarm in client.rows(verdict, rows[300:]).json()["alarms"]] == expected
            assert client.streams()[verdict]["distance"] == pytest.approx(monitor.distance)
        client.rows("serviced", rows[:100])
        client.verdict("serviced", "pause")
        assert client.rows("serviced", rows[100:400]).json()["alarms"] == []
        assert samples(client)["scusum_paused", "serviced"] == 1
        client.verdict("serviced", "resume")
        assert [one["kind"] for one in client.rows("serviced", rows[400:]).json()["alarms"]] == ["change"]


def test_names_stay_text(plant, serving):
    with serving() as client:
        for name in AWKWARD:
            assert client.rows(quote(name, safe=""), plant.rows(200, leak=(100, 200))).is_success
            assert client.verdict(quote(name, safe=""), "name", name=name).is_success
        assert set(client.streams()) == {one["source"] for one in client.alarms()} == set(AWKWARD)
        assert {key[1] for key in samples(client) if key[0] == "scusum_in_alarm"} == set(AWKWARD)


@pytest.mark.parametrize("stamps", ["dates", "tenths", None])
def test_a_machine_that_stops_sending_is_silent_until_its_next_row(plant, fleet_of, stamps):
    rows = plant.rows(30)
    if stamps != "dates":
        rows = [row | {"time": stamps and 10 * n} for n, row in enumerate(rows)]
    with fleet_of() as fleet:
        for row in rows[:20]:
            fleet.send("pump", [row])
        for idle, silent in ((5, False), (60, True), (60, True)):
            fleet.streams["pump"].arrivals.last -= idle
            notice_silence(fleet)
            assert summaries(fleet)[0]["silent"] == silent
    with fleet_of() as fleet:
        assert summaries(fleet)[0]["status"] == "silent"
        fleet.send("pump", rows[20:])
        assert [one["kind"] for one in fleet.store.records("alarms")] == ["silent", "resumed"]


def test_the_wait_between_a_senders_batches_is_no_silence():
    sender = arrivals.Arrivals()
    for wait in (0, 60, 60, 60, 86_400):
        sender.last -= wait
        sender.note(rows=6000)
        assert wait != 60 or sender.patience > 60
    assert sender.patience < 1200


def test_a_silent_channel_shows(plant, serving):
    rows = plant.rows(300)
    with serving() as client:
        client.rows("pump", rows[:100] + [row | {"temp": None} for row in rows[100:200]])
        assert client.streams()["pump"]["silent_channels"] == ["temp"]
        client.rows("pump", rows[200:])
        assert client.streams()["pump"]["status"] == "normal"


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.7", "plant.example", "127.0.0.1.example"])
def test_another_address_needs_a_token(host):
    with pytest.raises(scusum.InputError, match="SCUSUM_TOKEN"):
        check_exposure(host, None)
    check_exposure(host, "secret")


def test_the_token_guards_every_route_but_healthz(plant, serving):
    with serving(token="secret") as client:
        assert client.get("/healthz").status_code == 200
        for path in ("/", "/page/page.js", "/metrics", "/openapi.json", "/v1/streams", "/v1/alarms"):
            for wrong in ({}, {"authorization": "Bearer secre"}, {"authorization": "Basic ?"}):
                assert client.get(path, headers=wrong).status_code == 401
            assert client.get(path, headers={"authorization": "Bearer secret"}).status_code == 200
        assert client.rows("a", plant.rows(1)).status_code == 401
        assert client.rows("a", plant.rows(1), auth=("", "secret")).status_code == 200


def test_another_site_can_neither_post_nor_pass_for_this_one(plant, serving):
    with serving() as client:
        own = str(client.base_url).rstrip("/")
        for headers in (
            {"origin": "http://other.example"},
            {"origin": "null"},
            {"sec-fetch-site": "same-site"},
        ):
            assert client.rows("a", plant.rows(1), headers=headers).status_code == 403
        assert client.get("/v1/streams", headers={"host": "other.example"}).status_code == 403
        assert not client.streams()
        assert client.rows("a", plant.rows(1), headers={"origin": own}).status_code == 200


def test_a_body_is_refused_before_it_is_read(serving, monkeypatch):
    monkeypatch.setattr(guards, "BODY_SECONDS", 0.1)
    with serving() as client:
        for length, status in ((10**10, b" 413 "), (10, b" 408 ")):
            with socket.create_connection(("127.0.0.1", client.base_url.port)) as line:
                line.sendall(
                    b"POST /v1/streams/a/rows HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n"
                    % length
                )
                assert status in line.recv(100)
        with (
            socket.create_connection(("127.0.0.1", client.base_url.port)) as line,
            pytest.raises(ConnectionError),
        ):
            line.sendall(b"GET /healthz HTTP/1.1\r\nEndless: " + b"x" * 2**26)
        monkeypatch.setattr(guards, "BODY_SECONDS", 60)
        monkeypatch.setattr(guards, "MAX_BODY_BYTES", 1000)
        assert client.post("/v1/streams/a/rows", content=iter([b" " * 600] * 2)).status_code == 413


def test_headers_have_a_time_limit_and_an_idle_connection_does_not_share_it(serving, monkeypatch):
    monkeypatch.setattr(protocol, "HEAD_SECONDS", 0.5)
    head = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n"

    def ask(line):
        line.sendall(head + b"\r\n")
        with line.makefile("rb") as answer:
            assert b" 200 " in answer.readline()
            while answer.readline() != b"\r\n":
                pass
            assert answer.read(14) == b'{"ready":true}'

    with serving() as client, ExitStack() as stack:

        def connect():
            return stack.enter_context(socket.create_connection(("127.0.0.1", client.base_url.port), 60))

        ask(idle := connect())
        assert connect().recv(100) == b""
        ask(idle)
        idle.sendall(b"\r\n")
        assert idle.recv(100) == b""
        ask(slow := connect())
        slow.sendall(head)
        for _ in range(1_000):  # each further header must not start the time anew
            if select.select([slow], [], [], 0.05)[0]:
                break
            slow.sendall(b"More: 1\r\n")
        else:
            pytest.fail("The service still waits.")
        assert b" 408 " in slow.recv(100)


@pytest.mark.parametrize(
    "settings, says",
    [
        ([], "Give one of"),
        (["demo=true", "warmup=500"], "Give one of"),
        (["demo=true", "arl=500"], "arl="),
        (["demo=true", "columns=[a]"], "columns="),
        (["demo=true", "mqtt=mqtt://127.0.0.1"], "mqtt="),
        (["demo=true", "mqtt=mqtt://127.0.0.1/pump+"], "whole level"),
        (["demo=true", "webhook=file:///alarms"], "webhook="),
        (["demo=true", "port=70000"], "port="),
        (["warmup=500", "arl=1"], "arl="),
        (["warmup=500", "silence=soon"], "silence="),
    ],
)
def test_wrong_settings_are_refused_by_name(cli, settings, says):
    assert says in cli("serve", *settings, status=2).err


def test_a_port_in_use_is_refused(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "another port" in cli("serve", "demo=true", f"port={taken.getsockname()[1]}", status=2).err
