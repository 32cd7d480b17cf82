"""Starting `flexbsp run`, and watching what it does."""

import json
import time
import urllib.error
import urllib.request

from prometheus_client.parser import text_string_to_metric_families

from bspcore.times import to_iso
from tests.support.processes import FLEXBSP, eventually, free_port, get


def activation(activation_id, delta_kw):
    times = {"start": to_iso(time.time()), "end": to_iso(time.time() + 900)}
    return {"id": activation_id, "service": "mfrr", "delta_kw": delta_kw, "note": "unknown fields are fine"} | times


def start(processes, config, *options):
    port = free_port()
    return processes.start(*FLEXBSP, "run", config, "--http", f"127.0.0.1:{port}", *options), port


def wait_until_healthy(port):
    eventually(lambda: get(port, "/healthz")[0] == 200, 90)


def wait_for_delivery(statuses, delta_kw, count=5):
    def is_delivered():
        latest = statuses()[-count:]
        moved_kw = sum(status["power_kw"] - status["baseline_kw"] for status in latest) / count
        return len(latest) == count and abs(moved_kw - delta_kw) < 2

    eventually(is_delivered)


def metrics(port):
    families = text_string_to_metric_families(get(port, "/metrics")[1])
    return {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}


def ask(port, route, body=None, **headers):
    """POST a body, or GET with none. Return the status and the text."""
    data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
    try:
        with urllib.request.urlopen(urllib.request.Request(f"http://127.0.0.1:{port}{route}", data, headers)) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
