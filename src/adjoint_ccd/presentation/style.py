"""One style for every figure: sizes, colours, labels, and files that never vary between runs."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap, to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.rcsetup import cycler

COLUMN, PAGE = 3.5, 6.5  # widths in inches

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PURPLE, SKY, GREY = "#cc79a7", "#56b4e9", "#666666"
DESIGNS = {"baseline": {"color": GREY, "linestyle": "--"}, "optimal": {"color": BLUE}}

_SETTINGS: Any = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # both come with Matplotlib
    "font.size": 9.5,
    "mathtext.fontset": "stix",
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY]),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.titlesize": "medium",
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-4, 6),
    "figure.titlesize": "medium",
    "figure.labelsize": "medium",
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
    "legend.frameon": False,
    "legend.columnspacing": 1.4,
    "legend.handletextpad": 0.5,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "savefig.dpi": 300,
}
_MOST_IN_LEGEND = 10


def new_figure(width: float, height: float) -> Figure:
    """An empty figure in the project's style, whatever the user's matplotlibrc says."""
    mpl.rcdefaults()
    mpl.rcParams.update(_SETTINGS)
    return Figure(figsize=(width, height), layout="constrained")


def save(figure: Figure, paths: Iterable[str | Path]) -> None:
    """Write each PDF and PNG, without the date."""
    for path in paths:
        figure.savefig(path, metadata={"CreationDate": None} if str(path).endswith(".pdf") else {})
        figure.set_layout_engine("none")  # The next file reuses the layout.


def plain(text: str, limit: int = 28) -> str:
    """A user's name as a label: never read as mathematics, and cut in the middle if too long."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    if len(text) > limit:
        text = text[: limit // 2] + "…" + text[-(limit // 2 - 1) :]
    return text.replace("$", r"\$")


def epsilon_styles(epsilons: Iterable[float]) -> dict[float, dict[str, Any]]:
    """Line properties by epsilon, ascending: dashed black for 0, then from dark to light.

    The colours differ in lightness, so their order survives colour blindness and grey print.
    """
    relaxed = sorted(set(epsilons) - {0})
    shades = mpl.colormaps["plasma"](np.linspace(0.16, 0.84, len(relaxed)))
    return {0.0: {"color": "#000000", "linestyle": "--", "zorder": 2.5}} | {
        epsilon: {"color": to_hex(shade)} for epsilon, shade in zip(relaxed, shades, strict=True)
    }


def epsilon_label(epsilon: float) -> str:
    return rf"$\epsilon$ = {epsilon:.10g}" if epsilon else "Sequential"


def epsilon_key(figure: Figure, styles: dict[float, dict[str, Any]], **line: Any) -> None:
    """Say which colour is which epsilon: by a legend, or by a colour bar if they are many."""
    relaxed = list(styles)[1:]
    listed = list(styles) if len(styles) <= _MOST_IN_LEGEND else [0.0]
    legend(figure, {epsilon_label(epsilon): styles[epsilon] | line for epsilon in listed})
    if len(listed) < len(styles):
        colours = ListedColormap([styles[epsilon]["color"] for epsilon in relaxed])
        steps = BoundaryNorm(np.arange(len(relaxed) + 1) - 0.5, len(relaxed))
        bar = figure.colorbar(ScalarMappable(steps, colours), ax=figure.axes, label=r"$\epsilon$")
        ticks = spread(len(relaxed), 8)
        bar.set_ticks(ticks, labels=[f"{relaxed[i]:g}" for i in ticks])
        bar.minorticks_off()


def legend(figure: Figure, styles: dict[str, dict[str, Any]]) -> None:
    """One legend above all panels, from each label's line properties, or its area's if hatched."""
    lines = [Patch(**p) if "hatch" in p else Line2D([], [], **p) for p in styles.values()]
    dots = all(line.get_linestyle() == "None" for line in lines)
    longest = max(len(re.sub(r"\\[a-z]+|\$", "", label)) for label in styles)
    columns = min(
        len(lines), int(figure.get_figwidth() / (0.058 * longest + (0.3 if dots else 0.5)))
    )
    where: Any = "outside upper center"
    figure.legend(lines, list(styles), loc=where, ncols=columns, handlelength=0.6 if dots else 2)


def spread(count: int, most: int) -> list[int]:
    """Evenly spread indices below `count`, with the first and last: all of them, or `most`."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()
