"""Tables and a plot from the results that the benchmarks have saved.

    python benchmarks/report.py RESULTS

rewrites the marked sections of docs/performance*.md, and docs/leads.png.
"""

import json
import re
import sys
from collections.abc import Callable
from math import inf
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from markdown import table

DOCS = Path(__file__).parent.parent / "docs"
Row = dict[str, Any]
JOB_PEERS = ["glmnet", "adelie", "sklearn", "biglasso"]
RESPONSE_PEERS = ["spams", "celer", "skglm", "adelie", "glmnet", "sklearn"]
# These suites share one table, which the docs mark with the name of the first.
VARIATIONS = {"settings": "with an intercept", "two_threads": "two threads", "lasso": "lasso"}
TIGHT, LOOSE = "1e-06", "0.001"


def ours(row: Row, accuracy: str = TIGHT) -> float:
    """In the better layout."""
    entries = [row["solvers"][name] for name in ("farsa", "farsa-rows") if name in row["solvers"]]
    return min(entry["seconds"].get(accuracy, inf) for entry in entries)


def rival(row: Row, accuracy: str = TIGHT) -> tuple[float, str]:
    """The fastest peer's time and name; inf if none finished."""
    peers = {name: entry for name, entry in row["solvers"].items() if not name.startswith("farsa")}
    seconds, name = min((entry["seconds"].get(accuracy, inf), name) for name, entry in peers.items())
    return seconds, name if seconds < inf else "none"


def leads(rows: list[Row], accuracy: str = TIGHT) -> dict[str, float]:
    """Of the races that some peer finished."""
    ratios = {row["label"]: rival(row, accuracy)[0] / ours(row, accuracy) for row in rows}
    return {label: ratio for label, ratio in ratios.items() if ratio < inf}


def default_leads(rows: list[Row]) -> dict[str, float]:
    """0 if farsa was cut off and a peer was not."""
    ratios = {
        r["label"]: rival(r)[0] / r["solvers"]["farsa-default"]["seconds"].get(TIGHT, inf) for r in rows
    }
    return {label: ratio for label, ratio in ratios.items() if ratio < inf}


def figure(value: float) -> str:
    return "-" if value == inf else f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def shown(ratios: dict[str, float], label: str) -> str:
    return f"{ratios[label]:.1f}" if label in ratios else "-"


def overall(ratios: dict[str, float]) -> str:
    if not ratios:
        return "no peer finished."
    worst = min(ratios, key=ratios.__getitem__)
    mean = ratios[worst] and geometric_mean(ratios.values())
    return f"{mean:.1f} in geometric mean; least {ratios[worst]:.2f} ({worst})."


def races(rows: list[Row], title: str = "problem") -> str:
    ratios = {"lead": leads(rows)}
    notes = [f"Lead: {overall(ratios['lead'])}"]
    if "farsa-default" in rows[0]["solvers"]:
        ratios["default tol"] = default_leads(rows)
        notes.append(f"With the default `tol`: {overall(ratios['default tol'])}")
        notes.append(f"To 1e-3: {overall(leads(rows, LOOSE))}")
    body = []
    for row in rows:
        (seconds, peer), label = rival(row), row["label"]
        times = figure(1e3 * ours(row)), peer, figure(1e3 * seconds)
        body.append([label, row["support"], *times, *(shown(column, label) for column in ratios.values())])
    header = [title, "support", "farsa, ms", "fastest peer", "ms", *ratios]
    return f"{table(header, body)}\n\n" + "\n".join(notes)


def by_size(rows: list[Row]) -> dict[str, list[Row]]:
    groups = {size: [row for row in rows if row["large"] == (size == "large")] for size in ("large", "small")}
    return {size: chosen for size, chosen in groups.items() if chosen}


def main_section(rows: list[Row]) -> str:
    return "\n\n".join(races(chosen, f"{size} problem") for size, chosen in by_size(rows).items())


def variations(results: dict[str, Any]) -> str:
    """A row for each data set, and a column for each way to solve it. A cell has the lead and the peer."""
    cells: dict[str, dict[str, str]] = {}
    notes = []
    for suite, title in VARIATIONS.items():
        ratios = leads(rows := results.get(suite, []))
        for row in rows:
            name, *rest = (label := row["label"]).split(", ")
            column = f"{title}, {rest[-1]}" if suite == "lasso" else title
            cells.setdefault(name, {})[column] = f"{shown(ratios, label)} ({rival(row)[1]})"
        notes += [f"{title.capitalize()}: {overall(ratios)}"] * bool(rows)
    columns = list(dict.fromkeys(column for line in cells.values() for column in line))
    body = [[name, *(line.get(column, "") for column in columns)] for name, line in cells.items()]
    return f"{table(['lead (fastest peer)', *columns], body)}\n\n" + "\n".join(notes)


def anatomy(rows: list[Row]) -> str:
    header = [
        "problem",
        "passes",
        *(f"{part}, %" for part in rows[0]["shares"]),
        "by rows",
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
                f"{t['rows'] / t['one']:.1f}",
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
    ratios = {r["label"]: r["OWL-QN"]["seconds"] / r["farsa"]["seconds"] for r in rows if r["OWL-QN"]}
    header = ["problem", "calls to 1e-6", "calls in all", "ms", "own work, %", "OWL-QN, calls", "ms", "lead"]
    body = []
    for row in rows:
        own, peer = row["farsa"], row["OWL-QN"]
        share = f"{100 - 100 * own['inside'] / own['seconds']:.0f}"
        line = [row["label"], own["calls to accuracy"], own["calls"], figure(1e3 * own["seconds"]), share]
        theirs = peer and [peer["calls"], figure(1e3 * peer["seconds"]), shown(ratios, row["label"])]
        body.append(line + (theirs or ["-"] * 3))
    return f"{table(header, body)}\n\nLead: {overall(ratios)}"


def recovery(rows: list[Row]) -> str:
    body = [[r["label"], r["support"], *(count or "-" for count in r["products"].values())] for r in rows]
    return table(["unknowns, share", "support", *rows[0]["products"]], body)


def cell(entry: dict[str, Any] | None) -> str:
    """A solver's seconds on a whole job, and the worst relative error of its points."""
    if entry is None or "seconds" not in entry:
        return "-" if entry is None else f">{figure(entry['cut'])}"
    return figure(entry["seconds"]) + (f" ({entry['error']:.0e})" if "error" in entry else "")


def whole_jobs(rows: list[Row]) -> str:
    peers = [name for name in [*JOB_PEERS, "coxnet"] if any(row.get(name) for row in rows)]

    def leads_of(solver: str) -> dict[str, float]:
        return {
            row["label"]: min((row[peer] or {}).get("seconds", inf) for peer in peers)
            / row[solver]["seconds"]
            for row in rows
            if row.get(solver) and any("seconds" in (row[peer] or {}) for peer in peers)
        }

    own, header = leads_of("farsa"), ["job, seconds (error)", "farsa", *peers, "lead"]
    body = [
        [row["label"], *(cell(row[name]) for name in header[1:-1]), shown(own, row["label"])] for row in rows
    ]
    notes = [f"Lead: {overall(own)}"]
    if "estimator" in rows[0]:
        header += ["by estimator", "two threads", "two processes", "memory, MB", "X, MB"]
        through = leads_of("estimator")
        gains = {r["label"]: t["one"] / t["two"] for r in rows if (t := r["two threads"])}
        pairs = {r["label"]: 2 * t["one"] / t["pair"] for r in rows if (t := r["two threads"])}
        for line, row in zip(body, rows, strict=True):
            line += [shown(ratios, row["label"]) for ratios in (through, gains, pairs)]
            line += [f"{size / 1e6:.0f}" for size in (row["farsa"]["bytes"], row["bytes"])]
        named = {"By estimator": through, "Two threads": gains, "Two processes": pairs}
        notes += [f"{name}: {overall(ratios)}" for name, ratios in named.items() if ratios]
    return f"{table(header, body)}\n\n" + "\n".join(notes)


def drawn(rows: list[Row], count: int = 10) -> str:
    """The worst `count` jobs. A solver that was stopped counts with the time that it had taken."""
    seconds = {
        r["label"]: [r[who].get("seconds") or r[who]["cut"] for who in ("farsa", "peer")] for r in rows
    }
    decided = [row for row in rows if "seconds" in row["farsa"] or "seconds" in row["peer"]]
    own = {row["label"]: seconds[row["label"]][1] / seconds[row["label"]][0] for row in decided}
    worst = sorted(decided, key=lambda row: own[row["label"]])[:count]
    body = [[r["label"], cell(r["farsa"]), cell(r["peer"]), f"{own[r['label']]:.2f}"] for r in worst]
    kinds = {
        "all": list(own),
        "dense": [label for label in own if "dense" in label],
        "sparse": [label for label in own if "sparse" in label],
        "elastic nets": [label for label in own if "l1 share" in label],
        "groups": [label for label in own if "groups" in label],
    }
    summary = [
        [
            kind,
            len(found),
            f"{geometric_mean(found):.1f}",
            *(sum(lead < end for lead in found) for end in (1, 1 / 1.5)),
        ]
        for kind, labels in kinds.items()
        if (found := [own[label] for label in labels])
    ]
    tables = (
        table(["jobs", "count", "lead", "slower", "over 1.5 times as long"], summary),
        table(["worst jobs, seconds (error)", "farsa", "peer", "lead"], body),
    )
    return "\n\n".join([*tables, f"Both solvers were stopped on {len(rows) - len(decided)} more."])


def own_loss(rows: list[Row]) -> str:
    """A peer that was stopped counts with the time that it had taken."""
    own = {
        r["label"]: (r["glmnet"].get("seconds") or r["glmnet"]["cut"]) / r["farsa"]["seconds"] for r in rows
    }
    body = [
        [
            row["label"],
            *(cell(row[name]) for name in ("farsa", "glmnet")),
            shown(own, row["label"]),
            f"{100 * row['farsa']['inside']:.0f}",
            *(
                f"{row[a]['seconds'] / row[b]['seconds']:.1f}"
                for a, b in [("farsa", "logistic"), ("slopes", "farsa")]
            ),
        ]
        for row in rows
    ]
    header = [
        "job, seconds (error)",
        "farsa",
        "glmnet",
        "lead",
        "in the loss, %",
        "over logistic",
        "slopes alone",
    ]
    return f"{table(header, body)}\n\nLead: {overall(own)}"


def responses(rows: list[Row]) -> str:
    own, body = {}, []
    for row in rows:
        seconds, peer = min(((row[name] or {}).get("seconds", inf), name) for name in RESPONSE_PEERS)
        own[label := row["label"]], turns = seconds / row["farsa"]["seconds"], row["two threads"]
        times = figure(1e3 * row["farsa"]["seconds"]), peer, figure(1e3 * seconds)
        body.append(
            [label, *times, shown(own, label), f"{turns['one'] / turns['two']:.2f}" if turns else "-"]
        )
    header = ["job", "farsa, ms", "fastest peer", "ms", "lead", "two threads"]
    return f"{table(header, body)}\n\nLead: {overall(own)}"


def genotypes(rows: list[Row]) -> str:
    body = []
    for row in rows:
        own, two, peer = (row[name]["seconds"] for name in ("farsa", "two threads", "adelie"))
        ratios = f"{peer / own:.1f}", f"{own / two:.2f}", f"{row['farsa']['bytes'] / 1e6:.0f}"
        body.append([row["label"], row["farsa"]["support"], figure(own), figure(peer), *ratios])
    return table(["path, seconds", "support", "farsa", "adelie", "lead", "two threads", "memory, MB"], body)


def genotype_sizes(rows: list[Row]) -> str:
    body = []
    for row in rows:
        (people, variants), seconds = row["shape"], row["seconds"]
        sizes = (f"{size / 1e6:.0f}" for size in (people * variants / 4, row["bytes"]))
        times = figure(seconds), f"{1e9 * seconds / people / variants:.1f}"
        body.append([f"{people:,} by {variants:,}", row["support"], *times, *sizes])
    return table(["people by variants", "support", "seconds", "ns an entry", "file, MB", "memory, MB"], body)


def group_fits(rows: list[Row]) -> str:
    names, body = ["farsa", "skglm", "celer"], []
    for row in rows:
        ours, *peers = (row["seconds"].get(name, inf) for name in names)
        times = [figure(1e3 * time) if time < inf else "-" for time in (ours, *peers)]
        body.append([row["label"], row["place"] + 1, row["support"], *times, f"{min(peers) / ours:.1f}"])
    return table(["job, ms", "value of lam", "support", *names, "lead"], body)


def insurance(rows: list[Row]) -> str:
    body = []
    for row in rows:
        for kind in ("fit", "path"):
            own, peer = row[kind]["farsa"], row[kind]["glum"]
            cells = (f"{figure(1e3 * entry['seconds'])} ({entry['error']:.0e})" for entry in (own, peer))
            body.append([f"{row['label']}: {kind}", *cells, f"{peer['seconds'] / own['seconds']:.1f}"])
    return table(["model, ms (error)", "farsa", "glum", "lead"], body)


def levels(rows: list[Row]) -> str:
    body = [[r["label"], r["support"], figure(1e3 * r["seconds"]), f"{r['bytes'] / 1e6:.0f}"] for r in rows]
    return table(["share of lam_max", "support", "ms", "memory, MB"], body)


SECTIONS: dict[str, Callable[[list[Row]], str]] = {
    "main": main_section,
    "anatomy": anatomy,
    "growth": growth,
    "losses": races,
    "gradients": gradients,
    "recovery": recovery,
    "path": whole_jobs,
    "cv": whole_jobs,
    "neighbours": whole_jobs,
    "drawn": drawn,
    "own_loss": own_loss,
    "responses": responses,
    "genotypes": genotypes,
    "genotype_sizes": genotype_sizes,
    "survival": whole_jobs,
    "groups": whole_jobs,
    "group_fits": group_fits,
    "insurance": insurance,
    "levels": levels,
}


def section(name: str, results: dict[str, Any]) -> str:
    """The part of the report in which a suite appears."""
    if name.endswith("machine"):
        return results[name]
    return variations(results) if name in VARIATIONS else SECTIONS[name](results[name])


def plot_leads(rows: list[Row], file: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    canvas, groups = Figure(figsize=(9, 4.2), layout="constrained"), by_size(rows)
    for axis, (size, chosen) in zip(canvas.subplots(1, 2), groups.items(), strict=False):
        tuned, default = leads(chosen), default_leads(chosen)
        labels = sorted(tuned, key=tuned.__getitem__)
        axis.plot([tuned[label] for label in labels], labels, "o", label="loosest tolerance that is enough")
        axis.plot([default[label] for label in labels], labels, "x", label="default tolerance")
        axis.axvline(1, color="black", linewidth=1)
        axis.set(
            xscale="log", title=f"{size.capitalize()} problems", xlabel="times faster than the best peer"
        )
        axis.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.xaxis.set_major_formatter("{x:g}")
        axis.xaxis.set_minor_formatter("")
        axis.grid(alpha=0.3, which="both")
    canvas.legend(*axis.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    canvas.savefig(file, dpi=100)


def load(file: Path) -> dict[str, Any]:
    """What earlier runs have saved there, if anything."""
    return json.loads(file.read_text()) if file.exists() else {}


def save(results: dict[str, Any], file: Path) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(json.dumps(results, separators=(",", ":")).replace('{"label"', '\n{"label"') + "\n")


def rewrite_docs(results: dict[str, Any]) -> None:
    for page in DOCS.glob("performance*.md"):
        text = page.read_text()
        for name in results:
            pattern = rf"(<!-- {name} -->\n).*?(<!-- end -->)"
            text = re.sub(pattern, rf"\g<1>{section(name, results)}\n\2", text, count=1, flags=re.S)
        page.write_text(text)
    if "main" in results:
        plot_leads(results["main"], DOCS / "pictures" / "leads.png")


if __name__ == "__main__":
    rewrite_docs(json.loads(Path(sys.argv[1]).read_text()))
