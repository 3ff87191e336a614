"""Races the solvers of a suite on one job, one at a time."""

import json
import os
import subprocess
import sys
from functools import cache
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
from machine import interpreter
from suites import Suite

# A peer's first cap is this many times our time, and the cap grows by CAP_GROWTH until some peer finishes.
FIRST_CAP, LEAST_CAP, CAP_GROWTH = 15, 0.3, 4
# A peer that has taken this many times as long as one that finished is not the fastest.
PATIENCE = 1.2
# A second thread is timed where one takes so many seconds.
WORTH_THREADS = 0.2
#: A solver's `seconds`, `megabytes` and `values` of F, if it has finished; and how its run came to an `end`.
Entry = dict[str, Any]


@cache
def worker(solver: str) -> Any:
    limits = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "NUMBA", "RAYON")}
    command = [interpreter(solver), str(Path(__file__).with_name("worker.py")), solver]
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=os.environ | limits
    )


def run(solver: str, job: dict[str, Any], cap: float, **more: Any) -> Entry:
    process, entry = worker(solver), {"cap": cap}
    print(json.dumps({"job": job, "cap": cap} | more), file=process.stdin, flush=True)
    for reply in process.stdout:
        if "end" in (entry := entry | json.loads(reply)):
            return entry
    raise SystemExit(f"{solver} did not start; install the peers with: pip install '.[bench]'")


def seconds(entry: Entry) -> float:
    return entry.get("seconds", inf)


def until_one_finishes(suite: Suite, job: dict[str, Any], peers: list[str], cap: float) -> dict[str, Entry]:
    """Give all peers ever more time, up to the suite's cap."""
    entries: dict[str, Entry] = {peer: {"end": "cut"} for peer in peers}
    aim = {"optimum": run("farsa", job, 10 * suite.cap, tol=1e-9)["values"][0]} if suite.is_tuned else {}
    while racing := [peer for peer, entry in entries.items() if entry["end"] == "cut"]:
        cap = suite.cap if 2 * cap > suite.cap or len(racing) == 1 else cap
        for peer in racing:
            own = min(cap, max(PATIENCE * min(map(seconds, entries.values())), LEAST_CAP))
            entries[peer] = run(peer, job, own, power=entries[peer].get("power", 1), **aim)
        if cap == suite.cap or min(map(seconds, entries.values())) < inf:
            break
        cap *= CAP_GROWTH
    return entries


def race(suite: Suite, job: dict[str, Any], earlier: dict[str, float]) -> dict[str, Any] | None:
    """A row of the results, or None if no peer can do the job. Peers go by their `earlier` times."""
    if (ours := run(suite.ours, job, suite.cap))["end"] == "failed":
        raise SystemExit(f"{suite.ours} failed on {job}")
    peers = sorted(job.get("peers", suite.peers), key=lambda peer: earlier.get(peer, inf))
    peers = peers[:1] if earlier.get(peers[0], 0) > suite.alone_from else peers
    entries = until_one_finishes(suite, job, peers, max(FIRST_CAP * seconds(ours), LEAST_CAP))
    entries = {peer: entry for peer, entry in entries.items() if "seconds" in entry or entry["end"] == "cut"}
    if not entries:
        print("No peer can do this job.", file=sys.stderr)
        return None
    rival = entries[name := min(entries, key=lambda peer: seconds(entries[peer]))]
    row = {
        "farsa": shown(ours),
        "peer": name,
        "peers": {peer: shown(entry) for peer, entry in entries.items()},
    }
    if ours.get("values") and rival.get("values"):
        errors = np.subtract(rival["values"], ours["values"]) / np.abs(ours["values"])
        if errors.min() < -1.01e-6:
            raise SystemExit(f"{name} went {-errors.min():.1e} below what farsa has proven, on {job}")
        row["error"] = float(f"{errors.max():.1e}")
    others = [way for way in suite.also if way != "two threads" or seconds(ours) > WORTH_THREADS]
    also = {way: shown(entry) for way in others if "seconds" in (entry := run(way, job, suite.cap))}
    return row | {"megabytes": ours.get("megabytes"), "also": also}


def shown(entry: Entry) -> float:
    """Its seconds; or if it was stopped, the negative of its cap."""
    return float(f"{entry.get('seconds', -entry['cap']):.3g}")


def sizes(data: Path) -> list[dict[str, Any]]:
    """farsa alone, on a least-squares path for each file of genotypes. The file has been read before."""
    rows = []
    for file in sorted(data.glob("genotypes*.bed"), key=lambda file: file.stat().st_size):
        with file.open("rb") as stream:
            while stream.read(2**24):
                pass
        entry = run("farsa", {"bed": str(file.with_suffix("")), "family": "gaussian", "min_ratio": 0.1}, 3600)
        shape = (f"{file.with_suffix(end).read_bytes().count(10):,}" for end in (".fam", ".bim"))
        size = round(file.stat().st_size / 1e6)
        cells = *shape, size, shown(entry), entry["megabytes"] - size
        rows.append(dict(zip(("People", "Variants", "File, MB", "Seconds", "Other MB"), cells, strict=True)))
    return rows
