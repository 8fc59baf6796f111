"""Draw the rows that `python -m bench --json FILE` saved."""

import argparse
import json
from pathlib import Path

from gpualign.plots.canvas import DEFAULT_DPI, picture, save

_COLOURS = {
    "gpualign": "#1f6fb2",
    "PyOpal": "#e08a2e",
    "parasail": "#7a9e4f",
    "Biopython": "#999999",
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.chart", description=__doc__)
    parser.add_argument("rows", type=Path)
    parser.add_argument("output", type=Path)
    options = parser.parse_args()
    jobs: dict[str, dict[str, float]] = {}
    for row in json.loads(options.rows.read_text()):
        if (peer := row["peer"].split()[0]) in _COLOURS:
            jobs.setdefault(row["job"], {"gpualign": row["ours"]})[peer] = row["theirs"]

    with picture(6, 5) as axes:
        top, ticks = 0, []
        for speeds in jobs.values():
            colours = [_COLOURS[name] for name in speeds]
            bars = axes.barh(range(top, top + len(speeds)), speeds.values(), color=colours)
            axes.bar_label(
                bars,
                [
                    f" {name} {speed:.2g}" if speed < 10 else f" {name} {speed:.1f}"
                    for name, speed in speeds.items()
                ],
                size=8,
            )
            ticks.append(top + (len(speeds) - 1) / 2)
            top += len(speeds) + 1
        axes.set_yticks(ticks, jobs)
        axes.invert_yaxis()
        axes.set_xlabel("GCUPS on one CPU thread")
        axes.spines[["right", "top"]].set_visible(False)
    with options.output.open("wb") as file:
        save(axes.figure, file, options.output.suffix[1:], DEFAULT_DPI)


if __name__ == "__main__":
    main()
