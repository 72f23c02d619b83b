"""Many users at once, against a server that this script starts on loopback.

Each client uploads a model of its own and submits its share of the jobs. While the workers compute, one more
client times status requests: first alone, then beside many long polls. Every result is held against the
library's. Exits with 1 if one is wrong or a job is lost.
"""

import argparse
import http.client
import json
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

import gramian
from benchmarks.harness import print_table, timed
from benchmarks.large.service import DEFAULTS
from tests.servers import Server, ok, result_of, submit

STATES = 12
MOST_ORDER = 5
LONGEST_SECONDS = 1800


@dataclass
class Client:
    http: object
    model: gramian.System
    #: Each job's ID and order.
    jobs: list = field(default_factory=list)

    def upload(self):
        document = {name: X.tolist() for name, X in self.model.fields().items()}
        self.system = ok(self.http.post("/v1/systems", json=document))["id"]

    def submit(self, count):
        for order in (1 + number % MOST_ORDER for number in range(count)):
            self.jobs.append(
                (submit(self.http, "reduce", system=self.system, method="bt", order=order), order)
            )

    def count_right(self):
        return sum(
            self._is_right(result_of(self.http, job, LONGEST_SECONDS), order) for job, order in self.jobs
        )

    def _is_right(self, result, order):
        expected = gramian.reduce(self.model, "bt", order=order)
        return result["order"] == order and np.allclose(
            [result["bounds"]["hinf"]["value"], *result["singular_values"][:order]],
            [expected.bounds["hinf"].value, *expected.singular_values[:order]],
            rtol=1e-8,
            atol=0,
        )


def random_model(seed):
    random = np.random.default_rng(seed)
    A = random.standard_normal((STATES, STATES))
    A -= (np.linalg.eigvals(A).real.max() + 1) * np.eye(STATES)
    return gramian.System(A, random.standard_normal((STATES, 2)), random.standard_normal((2, STATES)))


def time_status(client, seconds):
    """Milliseconds of each request for the status of the client's last job, as long as that has not ended."""
    times, deadline = [], time.monotonic() + seconds
    while time.monotonic() < deadline:
        run = timed(lambda: ok(client.http.get(f"/v1/jobs/{client.jobs[-1][0]}")))
        if run.value["finished_at"] is not None:
            break
        times.append(1000 * run.seconds)
        time.sleep(0.02)
    return times


def begin_long_polls(clients, count):
    """Connections on which a request waits, without a thread of ours for each."""
    connections = []
    for client in (clients[number % len(clients)] for number in range(count)):
        connection = http.client.HTTPConnection("127.0.0.1", client.http.base_url.port, timeout=90)
        headers = {"Authorization": client.http.headers["Authorization"]}
        connection.request("GET", f"/v1/jobs/{client.jobs[-1][0]}?wait=60", headers=headers)
        connections.append(connection)
    return connections


def latency_row(label, times):
    if len(times) < 20:
        return (label, len(times), "-", "-", "-", "too few jobs to keep the workers busy")
    percentiles = statistics.quantiles(times, n=100, method="inclusive")
    return (label, len(times), percentiles[49], percentiles[94], max(times), "95 % under 100")


def run(server, args):
    clients = [Client(server.client(server.token(f"user{n}")), random_model(n)) for n in range(args.clients)]
    shares = [len(range(n, args.jobs, args.clients)) for n in range(args.clients)]
    with ThreadPoolExecutor(args.clients) as pool:
        list(pool.map(Client.upload, clients))
        started = time.monotonic()
        list(pool.map(Client.submit, clients, shares))
        submitted = time.monotonic() - started
        alone = time_status(clients[0], args.sample_seconds)
        polls = begin_long_polls(clients, args.polls)
        beside_polls = time_status(clients[0], args.sample_seconds)
        right = sum(pool.map(Client.count_right, clients))
    seconds = time.monotonic() - started
    answered = sum("status" in json.load(each.getresponse()) for each in polls)

    print_table(
        (
            "clients",
            "jobs",
            "right results",
            "all submitted after, s",
            "all done after, s",
            "long polls answered",
        ),
        [(args.clients, args.jobs, right, submitted, seconds, f"{answered} of {args.polls}")],
    )
    print_table(
        ("status requests", "count", "median, ms", "95 %, ms", "longest, ms", "target"),
        [
            latency_row("while all workers compute", alone),
            latency_row(f"and {args.polls} long polls wait", beside_polls),
        ],
    )
    return right == args.jobs and answered == args.polls


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=500)
    parser.add_argument("--clients", type=int, default=20)
    parser.add_argument("--polls", type=int, default=200)
    parser.add_argument("--sample-seconds", type=float, default=20, help="how long each timing lasts")
    args = parser.parse_args()
    if not 0 < args.clients <= args.jobs:
        parser.error("every client needs at least one job")
    with tempfile.TemporaryDirectory() as folder, Server(folder, **DEFAULTS, require_token=True) as server:
        return 0 if run(server, args) else 1


if __name__ == "__main__":
    raise SystemExit(main())
