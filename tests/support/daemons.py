"""Starting `flexbsp run`, and watching what it does."""

import time

from prometheus_client.parser import text_string_to_metric_families

from bspcore.times import to_iso
from tests.support.processes import FLEXBSP, ask, eventually, free_port


def activation(activation_id, delta_kw):
    times = {"start": to_iso(time.time()), "end": to_iso(time.time() + 900)}
    return {"id": activation_id, "service": "mfrr", "delta_kw": delta_kw, "note": "unknown fields are fine"} | times


def start(processes, config, *options):
    port = free_port()
    return processes.start(*FLEXBSP, "run", config, "--http", f"127.0.0.1:{port}", *options), port


def wait_until_healthy(port):
    eventually(lambda: ask(port, "/healthz")[0] == 200, 90)


def wait_for_delivery(statuses, delta_kw, count=5):
    def is_delivered():
        latest = statuses()[-count:]
        moved_kw = sum(status["power_kw"] - status["baseline_kw"] for status in latest) / count
        return len(latest) == count and abs(moved_kw - delta_kw) < 2

    eventually(is_delivered)


def metrics(port):
    families = text_string_to_metric_families(ask(port, "/metrics")[1])
    return {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}
