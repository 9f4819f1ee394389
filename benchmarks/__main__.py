"""Run the benchmarks, each in a fresh process, and write their table and plot."""

import argparse
from pathlib import Path
from typing import Any

from benchmarks.harness import isolated, rows_of
from sionna_ris_bf.report.figures import new_figure, save_figure
from sionna_ris_bf.report.style import METHOD_STYLES, Style
from sionna_ris_bf.runtime.atomic import write_text
from sionna_ris_bf.studies.outputs.folder import output_folder, package_versions, write_json

NAMES = (
    "release_1",
    "large_scenes",
    "solvers",
    "hard_channels",
    "scaling",
    "link",
    "tracing",
    "coverage",
    "sweep_memory",
    "training",
    "cells",
)
PEER_STYLES = {
    "NumPy Algorithm 2": Style("NumPy Algorithm 2", "#000000", "x", "--"),
    "Adam": Style("Adam in a tf.function", "#999933", "<", ":"),
    "Pymanopt": Style("Pymanopt CG", "#44AA99", ">", "-."),
}


def _line(row: dict[str, Any]) -> str:
    met = ("yes" if row["met"] else "**no**") if row["target"] else ""
    return f"| {row['work']} | {row['measured']} | {row['target']} | {met} | {row['detail']} |"


def _plot(curves: dict[str, list[tuple[float, float]]], path: Path) -> None:
    figure, axes = new_figure(size=(6.4, 4.0))
    for name, points in curves.items():
        seconds, rates = zip(*points, strict=True)
        axes.semilogx(
            [1e3 * s for s in seconds], rates, **(METHOD_STYLES | PEER_STYLES)[name].line()
        )
    axes.set(xlabel="Time for each of 100 draws (ms)", ylabel="Mean weighted sum rate (bit/s/Hz)")
    figure.legend(loc="outside lower center", ncols=3, fontsize="small", frameon=False)
    save_figure(figure, path, dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=NAMES, default=NAMES)
    parser.add_argument("--out", type=Path, default=Path("out/bench"), help="replaced by each run")
    arguments = parser.parse_args()
    lines = ["| Work | Measured | Target | Met | Detail |", "|---|---|---|---|---|"]
    print(*lines, sep="\n")
    with output_folder(arguments.out, overwrite=True) as folder:
        results = {}
        for name in arguments.only:
            rows, peak = isolated(rows_of, name)
            results[name] = {"rows": rows, "peak_bytes": peak}
            for row in rows:
                lines.append(_line(row))
                print(lines[-1], flush=True)
                if "curves" in row:
                    _plot(row["curves"], folder / "rate-against-time.png")
        peaks = ", ".join(f"{name} {r['peak_bytes'] / 1e9:.2f}" for name, r in results.items())
        lines.append(f"\nPeak memory of each benchmark's main process, in GB: {peaks}")
        print(lines[-1])
        write_text(folder / "results.md", "\n".join(lines) + "\n")
        write_json(
            folder / "results.json", {"format": 1, "versions": package_versions(), **results}
        )


if __name__ == "__main__":
    main()
