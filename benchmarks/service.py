"""What the server adds to a library call, and what its cache saves on a large model."""

import argparse
import statistics
import tempfile
import time

from threadpoolctl import threadpool_limits

import gramian
from benchmarks.harness import data_file, print_table, timed
from tests.servers import Server, ok, result_of, submit

#: The server's own defaults, in place of those for tests.
DEFAULTS = dict.fromkeys(["workers", "job_threads", "job_niceness"])
#: Long enough for a worker to have its next process ready.
REST_SECONDS = 2.5


def reduce(http, system, order):
    return result_of(http, submit(http, "reduce", system=system, method="bt", order=order), seconds=900)


def small_job(folder):
    """One thread and no cache on both sides. With one worker, a job right after another starts cold."""
    with threadpool_limits(1):
        library = timed(lambda: gramian.reduce(gramian.examples.heat(), "bt", order=10), repeat=5)
    rows = []
    with Server(folder, **DEFAULTS | {"workers": 1, "job_threads": 1, "cache_bytes": 0}) as server:
        system = ok(server.http.post("/v1/examples/heat"))["id"]
        for label, rest in (("on an idle server", REST_SECONDS), ("right after another job", 0)):
            seconds = []
            for _ in range(5):
                time.sleep(rest)
                run = timed(reduce, server.http, system, 10)
                assert abs(run.value["bounds"]["h2"]["value"] / library.value.bounds["h2"].value - 1) < 1e-6
                seconds.append(run.seconds)
            median = statistics.median(seconds)
            rows.append((label, library.seconds, median, median - library.seconds, "under 1.5"))
    print_table(("heat(10), bt, order 10", "library, s", "submit to result, s", "more, s", "target"), rows)


def second_order(folder, path):
    with Server(folder, **DEFAULTS) as server, path.open("rb") as file:
        upload = timed(lambda: ok(server.http.post("/v1/systems", files={"files": file}, timeout=600)))
        first, second = (timed(reduce, server.http, upload.value["id"], order) for order in (20, 10))
    assert (first.value["order"], second.value["order"]) == (20, 10)
    assert first.value["singular_values"] == second.value["singular_values"]
    print_table(
        ("bt through HTTP", "upload, s", "order 20, s", "then order 10, s", "times faster", "target"),
        [
            (
                path.name,
                upload.seconds,
                first.seconds,
                second.seconds,
                first.seconds / second.seconds,
                "at least 5",
            )
        ],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--model", default="rail/rail_79841.mat", help="the large model, among the public data"
    )
    model = parser.parse_args().model
    with tempfile.TemporaryDirectory() as folder:
        small_job(f"{folder}/small")
        second_order(f"{folder}/large", data_file(model))


if __name__ == "__main__":
    main()
