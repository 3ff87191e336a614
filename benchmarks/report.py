"""The tables of the docs, from the results."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from suites import SUITES

ROOT = Path(__file__).parent.parent
HEADLINES = "paths", "cv", "drawn", "hard", "large", "small"
NAMES = {"liblinear-official": "LIBLINEAR", "spams-bin": "SPAMS", "scipy": "L-BFGS-B", "pylbfgs": "OWL-QN"}
Row = dict[str, Any]


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = (header, ["---"] * len(header), *rows)
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def figure(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def lead(row: Row) -> float:
    """A solver that was stopped counts with its cap."""
    return abs(row["peers"][row["peer"]] / row["farsa"])


def peer(row: Row) -> str:
    return NAMES.get(row["peer"], row["peer"])


def cells(row: Row) -> list[str]:
    """Our seconds, the fastest peer with its worst error, and the lead."""
    bound = "<" if row["farsa"] < 0 else ">" * (row["peers"][row["peer"]] < 0)
    error = f" ({row['error']:.0e})" if row.get("error", 0) > 1e-6 else ""
    return [
        ">" * (row["farsa"] < 0) + figure(abs(row["farsa"])),
        peer(row) + error,
        bound + figure(lead(row)),
    ]


def counted(rows: list[Row]) -> list[Row]:
    """Not those on which both were stopped."""
    return [row for row in rows if max(row["farsa"], row["peers"][row["peer"]]) > 0]


def summary(suites: dict[str, list[Row]]) -> str:
    body = []
    for name, rows in suites.items():
        worst, peers = min(rows, key=lead), Counter(map(peer, rows)).most_common(3)
        counts = len(rows), sum(lead(row) < 1 for row in rows), figure(geometric_mean(map(lead, rows)))
        case = f"{cells(worst)[2]}, {worst['label']}"
        case = ", ".join(case.split(", ")[:5])
        body.append([SUITES[name].title, *counts, case, ", ".join(own for own, _ in peers)])
    return table(["Race", "Jobs", "Lost", "Lead", "Least lead", "Fastest peers"], body)


def whole_jobs(paths: list[Row], searches: list[Row]) -> str:
    pairs = [(path, cv) for path in paths for cv in searches if cv["label"] == path["label"]]
    body = [[path["label"], *cells(path), *cells(cv)[::2], cv["megabytes"]] for path, cv in pairs]
    return table(["Job", "Path, s", "Peer (error)", "Lead", "Five folds, s", "Lead", "MB"], body)


def losses(suites: dict[str, list[Row]], count: int = 4) -> str:
    rows = [
        row
        for name in ("drawn", "hard")
        for row in sorted(suites.get(name, []), key=lead)[:count]
        if lead(row) < 1
    ]
    return table(["Job", "Seconds", "Peer (error)", "Lead"], [[row["label"], *cells(row)] for row in rows])


def other_ways(suites: dict[str, list[Row]]) -> str:
    body = []
    for name, rows in suites.items():
        for way in SUITES[name].also:
            if gains := [row["farsa"] / row["also"][way] for row in rows if way in row["also"]]:
                body.append(
                    [
                        f"{SUITES[name].title}, {way}",
                        len(gains),
                        *map(figure, (geometric_mean(gains), min(gains))),
                    ]
                )
    return table(["Way", "Jobs", "Gain", "Least gain"], body)


def sections(results: dict[str, Any]) -> dict[str, str]:
    """By the names of their marks in the docs."""
    suites = {name: counted(results[name]) for name in SUITES if name in results}
    found = {
        "machine": results["machine"],
        "summary": summary(suites),
        "losses": losses(suites),
        "ways": other_ways(suites),
    }
    found["headlines"] = summary({name: suites[name] for name in HEADLINES if name in suites})
    if "paths" in suites and "cv" in suites:
        found["whole jobs"] = whole_jobs(suites["paths"], suites["cv"])
    for name in "sizes", "simulations":
        if rows := results.get(name):
            found[name] = table(list(rows[0]), [list(row.values()) for row in rows])
    return found


def rewrite_docs(results: dict[str, Any]) -> None:
    for page in ROOT / "README.md", ROOT / "docs" / "performance.md":
        text = page.read_text()
        for name, section in sections(results).items():
            text = re.sub(rf"(<!-- {name} -->\n).*?(<!-- end -->)", rf"\g<1>{section}\n\2", text, flags=re.S)
        page.write_text(text)
