"""Tables and a plot from the results of speed.py and whole_jobs.py.

    python benchmarks/report.py RESULTS

rewrites the marked sections of docs/performance.md, and docs/profile.png.
"""

import json
import re
import sys
from collections.abc import Callable
from math import inf
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
from markdown import table

DOCS = Path(__file__).parent.parent / "docs"
Row = dict[str, Any]
JOB_PEERS = ["glmnet", "adelie", "sklearn"]
TIGHT, LOOSE = "1e-06", "0.001"


def ours(row: Row, accuracy: str = TIGHT) -> float:
    return min(
        e["seconds"].get(accuracy, inf) for name, e in row["solvers"].items() if name.startswith("farsa")
    )


def peers(row: Row) -> dict[str, Any]:
    return {name: entry for name, entry in row["solvers"].items() if not name.startswith("farsa")}


def rival(row: Row, accuracy: str = TIGHT) -> tuple[float, str]:
    """The fastest peer's time and name. One that was cut off counts as its cap, and has no name."""
    finished = [(e["seconds"][accuracy], name) for name, e in peers(row).items() if accuracy in e["seconds"]]
    return min(finished or [(max(e["cap"] or 0 for e in peers(row).values()) or inf, "")])


def lead(row: Row, accuracy: str = TIGHT) -> float:
    return rival(row, accuracy)[0] / ours(row, accuracy)


def figure(value: float) -> str:
    return "-" if value == inf else f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def shown_lead(row: Row, accuracy: str = TIGHT) -> str:
    return ">" * (not rival(row, accuracy)[1]) + f"{lead(row, accuracy):.1f}"


def overall(ratios: dict[str, float]) -> str:
    worst = min(ratios, key=ratios.__getitem__)
    return f"{geometric_mean(ratios.values()):.1f} in geometric mean; least {ratios[worst]:.2f} ({worst})."


def summary(rows: list[Row], accuracy: str = TIGHT) -> str:
    worst = min(rows, key=lambda row: lead(row, accuracy))
    mean = geometric_mean(max(lead(row, accuracy), 1e-3) for row in rows)
    return f"{mean:.1f} in geometric mean; least {lead(worst, accuracy):.2f} ({worst['label']})"


def races(rows: list[Row]) -> str:
    body = [
        [
            r["label"],
            r["support"],
            figure(1e3 * ours(r)),
            figure(1e3 * rival(r)[0]),
            rival(r)[1] or "none",
            shown_lead(r),
        ]
        for r in rows
    ]
    header = ["problem", "support", "farsa, ms", "peer, ms", "fastest peer", "lead"]
    return f"{table(header, body)}\n\nLead: {summary(rows)}."


def main_section(rows: list[Row]) -> str:
    def cell(entry: dict[str, Any]) -> str:
        if TIGHT in entry["seconds"]:
            return figure(1e3 * entry["seconds"][TIGHT])
        return f">{figure(1e3 * entry['cap'])}" if entry["cap"] else "-"

    parts = []
    for size in ("Large", "Small"):
        if chosen := [row for row in rows if row["large"] == (size == "Large")]:
            header = [f"{size} problem, ms", *chosen[0]["solvers"], "lead", "at 1e-3"]
            body = [
                [r["label"], *map(cell, r["solvers"].values()), shown_lead(r), shown_lead(r, LOOSE)]
                for r in chosen
            ]
            behind = max(chosen, key=lambda row: ours(row) - rival(row)[0])
            loss = 1e3 * (ours(behind) - rival(behind)[0])
            parts.append(
                f"{table(header, body)}\n\nLead at 1e-6: {summary(chosen)}. "
                + f"At 1e-3: {summary(chosen, LOOSE)}."
                + f" The greatest loss is {loss:.3f} ms ({behind['label']})." * (loss > 0)
            )
    return "\n\n".join(parts)


def settings(rows: list[Row]) -> str:
    groups = [rows[first : first + 6] for first in range(0, len(rows), 6)]
    header = ["lead", *(row["label"].partition(", ")[2] for row in groups[0]), "largest support"]
    body = [
        [g[0]["label"].partition(",")[0], *map(shown_lead, g), max(r["support"] for r in g)]
        for g in groups
        if len(g) == 6
    ]
    behind = sum(lead(row) < 1 for row in rows)
    return f"{table(header, body)}\n\nA peer is faster in {behind} of {len(rows)} cases."


def anatomy(rows: list[Row]) -> str:
    header = [
        "problem",
        "passes",
        *(f"{part}, %" for part in rows[0]["shares"]),
        "default tol",
        "two threads",
        "memory",
    ]
    body = []
    for row in rows:
        t, shares = row["seconds"], [f"{100 * share:.0f}" for share in row["shares"].values()]
        memory = " / ".join(f"{ratio:.2f}" for ratio in row["memory"].values()) or "-"
        body.append(
            [
                row["label"],
                f"{t['one'] / t['pass']:.0f}",
                *shares,
                f"{t['default'] / t['one']:.1f}",
                f"{t['one'] / t['two']:.2f}",
                memory,
            ]
        )
    gains = [t["one"] / t["two"] for t in (row["seconds"] for row in rows) if t["one"] > 0.1] or [1]
    gain = f"Two threads gain {geometric_mean(gains):.2f} in geometric mean where one takes over 0.1 s."
    return f"{table(header, body)}\n\n{gain}"


def growth(rows: list[Row]) -> str:
    body = []
    for row in rows:
        small, big = row["sizes"]
        ratios = [f"{big[key] / small[key]:.1f}" for key in ("seconds", "bytes")]
        body.append(
            [row["label"], f"{small['support']} to {big['support']}", figure(1e3 * big["seconds"]), *ratios]
        )
    return table(["design", "support", "larger one, ms", "time grows by", "memory grows by"], body)


def gradients(rows: list[Row]) -> str:
    leads = {r["label"]: r["OWL-QN"]["seconds"] / r["farsa"]["seconds"] for r in rows if r["OWL-QN"]}
    header = ["problem", "calls to 1e-6", "calls in all", "ms", "own work, %", "OWL-QN, calls", "ms", "lead"]
    body = []
    for row in rows:
        own, peer = row["farsa"], row["OWL-QN"]
        share = f"{100 - 100 * own['inside'] / own['seconds']:.0f}"
        line = [row["label"], own["calls to accuracy"], own["calls"], figure(1e3 * own["seconds"]), share]
        theirs = peer and [peer["calls"], figure(1e3 * peer["seconds"]), f"{leads[row['label']]:.1f}"]
        body.append(line + (theirs or ["-"] * 3))
    return f"{table(header, body)}\n\nLead: {overall(leads)}"


def recovery(rows: list[Row]) -> str:
    body = [[r["label"], r["support"], *(count or "-" for count in r["products"].values())] for r in rows]
    return table(["unknowns, share", "support", *rows[0]["products"]], body)


def whole_jobs(rows: list[Row]) -> str:
    """A cell has a solver's seconds, and the worst relative error of its points."""

    def cell(entry: dict[str, Any] | None) -> str:
        if entry is None or "seconds" not in entry:
            return "-" if entry is None else f">{figure(entry['cut'])}"
        return figure(entry["seconds"]) + (f" ({entry['error']:.0e})" if "error" in entry else "")

    def leads(solver: str) -> dict[str, float]:
        return {
            row["label"]: min((row[peer] or {}).get("seconds", inf) for peer in JOB_PEERS)
            / row[solver]["seconds"]
            for row in rows
            if row.get(solver)
        }

    own, header = leads("farsa"), ["job, seconds (error)", "farsa", *JOB_PEERS, "lead"]
    body = [
        [row["label"], *(cell(row[name]) for name in header[1:-1]), f"{own[row['label']]:.1f}"]
        for row in rows
    ]
    notes = [f"Lead: {overall(own)}"]
    if "estimator" in rows[0]:
        header += ["by estimator", "two threads", "memory, MB", "X, MB"]
        through = leads("estimator")
        gains = {r["label"]: t["one"] / t["two"] for r in rows if (t := r["two threads"])}
        for line, row in zip(body, rows, strict=True):
            line += [
                f"{ratios[row['label']]:.1f}" if row["label"] in ratios else "-"
                for ratios in (through, gains)
            ]
            line += [f"{size / 1e6:.0f}" for size in (row["farsa"]["bytes"], row["bytes"])]
        notes += [
            f"{name}: {overall(r)}" for name, r in [("By estimator", through), ("Two threads", gains)] if r
        ]
    return f"{table(header, body)}\n\n" + "\n".join(notes)


SECTIONS: dict[str, Callable[[list[Row]], str]] = {
    "main": main_section,
    "anatomy": anatomy,
    "two_threads": races,
    "settings": settings,
    "growth": growth,
    "lasso": races,
    "losses": races,
    "gradients": gradients,
    "recovery": recovery,
    "path": whole_jobs,
    "cv": whole_jobs,
}


def plot_profile(rows: list[Row], file: Path) -> None:
    from matplotlib.figure import Figure

    canvas = Figure(figsize=(9, 3.4), layout="constrained")
    ratios = np.geomspace(1, 30, 300)
    for axis, large in zip(canvas.subplots(1, 2, sharey=True), (True, False), strict=True):
        chosen = [row for row in rows if row["large"] == large]
        times = {"farsa": [ours(row) for row in chosen]}
        times |= {
            name: [row["solvers"][name]["seconds"].get(TIGHT, inf) for row in chosen]
            for name in peers(rows[0])
        }
        best = np.min(list(times.values()), axis=0)
        for name, seconds in times.items():
            shares = (np.array(seconds) <= ratios[:, None] * best).mean(axis=1)
            axis.step(ratios, shares, where="post", label=name, linewidth=3 if name == "farsa" else 1.3)
        axis.set(
            xscale="log",
            title=f"{len(chosen)} {'large' if large else 'small'} problems",
            xlabel="time over the best solver's",
        )
        axis.set_xticks([1, 2, 5, 10, 30], ["1", "2", "5", "10", "30"])
    canvas.axes[0].set_ylabel("share solved to 1e-6")
    canvas.legend(*axis.get_legend_handles_labels(), loc="outside right center", frameon=False)
    canvas.savefig(file, dpi=100)


def save(results: dict[str, Any], file: Path) -> None:
    file.write_text(json.dumps(results, separators=(",", ":")).replace('{"label"', '\n{"label"') + "\n")


def rewrite_docs(results: dict[str, Any]) -> None:
    page = DOCS / "performance.md"
    text = page.read_text()
    for name, content in results.items():
        section = content if name.endswith("machine") else SECTIONS[name](content)
        text = re.sub(
            rf"(<!-- {name} -->\n).*?(<!-- end -->)", rf"\g<1>{section}\n\2", text, count=1, flags=re.S
        )
    page.write_text(text)
    if "main" in results:
        plot_profile(results["main"], DOCS / "profile.png")


if __name__ == "__main__":
    rewrite_docs(json.loads(Path(sys.argv[1]).read_text()))
