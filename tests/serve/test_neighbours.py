"""The service with a real broker, a webhook's receiver and a real Prometheus."""

import getpass
import json
import socket
import subprocess
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import httpx
import pytest
import yaml
from paho.mqtt import publish

from scusum.serve.chores import prune
from scusum.serve.intake import Delivery, Intake
from scusum.serve.mqtt import Subscriber, Subscription
from scusum.serve.webhook import checked_url
from scusum.serve.worker import Worker

RULES = Path(__file__).parents[2] / "docs/service/alerts.yml"


def is_open(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True


def test_no_message_is_lost_to_a_restart_of_the_broker_or_the_service(plant, serving):
    mosquitto, port, rows = plant.needs("mosquitto"), plant.free_port(), plant.rows(400, leak=(150, 280))
    Path("broker.conf").write_text(
        f"listener {port} 127.0.0.1\nallow_anonymous true\nuser {getpass.getuser()}\n"
        f"persistence true\npersistence_location {Path.cwd()}/\nlog_dest none\nset_tcp_nodelay true\n"
    )
    subscription = Subscription.of(f"mqtt://127.0.0.1:{port}/plant/+/rows")

    @contextmanager
    def broker():
        with plant.program(mosquitto, "-c", "broker.conf") as process:
            plant.until(lambda: is_open(port))
            yield
            process.terminate()
            process.wait()

    def send(payloads, topic="plant/pump 7/rows", retain=False):
        texts = [one if isinstance(one, bytes) else json.dumps(one) for one in payloads]
        publish.multiple([(topic, text, 1, retain) for text in texts], "127.0.0.1", port)

    def wait_for(client, **facts):
        plant.until(
            lambda: (
                (client.get("/v1/status").json() | client.streams().get("pump 7", {})).items()
                >= facts.items()
            )
        )

    with serving(mqtt=subscription) as client:
        wait_for(client, mqtt_connected=False, mqtt_error="it cannot be reached")
        with broker():
            wait_for(client, mqtt_connected=True)
            send([*rows[:50], b"\xff garbage", b"", {"flow": "x"}, rows[50:100]])
            send(rows[:1], topic="plant/fan/other")
            wait_for(client, frames=100)
            assert len(client.get("/v1/status").json()["refusals"]) == 3
        wait_for(client, mqtt_connected=False)
        with broker():
            send(rows[90:200])  # before the service is back
            wait_for(client, frames=200, mqtt_connected=True)
    with broker():
        send(rows[200:])
        with serving(mqtt=subscription) as client:
            wait_for(client, frames=400)
            assert plant.bare(client.alarms()) == plant.expected(rows, "pump 7") != []
            assert list(client.streams()) == ["pump 7"]


def test_a_message_that_the_broker_sends_again_counts_once_without_a_stamp(fleet_of):
    from paho.mqtt.client import MQTTMessage

    with fleet_of() as fleet:
        subscriber = Subscriber(Subscription.of("mqtt://127.0.0.1/+"), Worker(fleet, []))

        def accepted(number, dup=False, retain=False):
            message = MQTTMessage(number, b"pump")
            message.payload, message.qos, message.dup, message.retain = b'{"flow": 40}', 1, dup, retain
            delivery = subscriber._delivery(message)
            return isinstance(delivery, Delivery) and Intake(fleet).receive([delivery])[0]["accepted"]

        found = [
            accepted(1),
            accepted(1, dup=True),
            accepted(2, dup=True),
            accepted(1),
            accepted(3, retain=True),
        ]
        assert found == [1, 0, 1, 1, 0]


@pytest.fixture
def receiver():
    """Takes posts unless it is told to fail, and then answers with `statuses` in turn."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            alarm = json.loads(self.rfile.read(int(self.headers["content-length"])))
            status = server.statuses.pop(0) if server.statuses else 200
            (server.taken if status == 200 else server.refused).append(alarm)
            self.send_response(status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.taken, server.refused, server.statuses = [], [], []
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        yield server
        server.shutdown()


def test_the_webhook_retries_in_order_and_across_a_restart(plant, serving, receiver):
    url, rows = checked_url(f"http://127.0.0.1:{receiver.server_port}/hook"), plant.rows(400, leak=(100, 200))
    receiver.statuses = [200, 302, *[500] * 100]
    with serving(webhook=url, history=1) as client:
        raised = [alarm for name in "abc" for alarm in client.rows(name, rows).json()["alarms"]]
        plant.until(lambda: len(receiver.refused) >= 3)
        client.worker.call(lambda: prune(client.worker.fleet)).result()
        assert client.get("/v1/status").json()["webhook_backlog"] == 5
    assert {alarm["id"] for alarm in receiver.refused} == {2}
    receiver.statuses = []
    with serving(webhook=url, history=1) as client:
        plant.until(lambda: client.get("/v1/status").json()["webhook_backlog"] == 0)
    assert receiver.taken == raised and len(raised) == 6


def test_prometheus_scrapes_with_the_token_and_fires_the_rules(plant, serving):
    prometheus, port = plant.needs("prometheus"), plant.free_port()
    with serving(token="secret", monitoring={"notices": True, "silence": "1s"}) as client:
        client.headers["authorization"] = "Bearer secret"
        client.rows("leaking", plant.rows(300, leak=(200, 300)))
        client.rows("calm", plant.rows(300))
        job = {
            "job_name": "scusum",
            "authorization": {"credentials": "secret"},
            "static_configs": [{"targets": [f"127.0.0.1:{client.base_url.port}"]}],
        }
        intervals = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
        config = {"global": intervals, "rule_files": [str(RULES)], "scrape_configs": [job]}
        Path("prometheus.yml").write_text(yaml.safe_dump(config))
        flags = [
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            f"--web.listen-address=127.0.0.1:{port}",
        ]
        wanted = {
            ("ScusumMachineInAlarm", "leaking"),
            *(("ScusumMachineSilent", n) for n in ("leaking", "calm")),
        }

        def firing():
            with suppress(httpx.HTTPError, ValueError):  # until it has started
                alerts = client.get(f"http://127.0.0.1:{port}/api/v1/alerts").json()["data"]["alerts"]
                return {
                    (one["labels"]["alertname"], one["labels"].get("stream"))
                    for one in alerts
                    if one["state"] == "firing"
                }

        with plant.program(prometheus, *flags, stderr=subprocess.DEVNULL):
            plant.until(lambda: firing() == wanted)
