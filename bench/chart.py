"""Draws ratios to memcached as an SVG bar chart."""
import math
from collections.abc import Mapping
from html import escape
from pathlib import Path

WIDTH = 720
LABEL_WIDTH = 170
PLOT_WIDTH = 480
TOP = 44
ROW_HEIGHT = 28
BAR_HEIGHT = 18
AHEAD, BEHIND, INK, GRID = "#1f6fb2", "#c8551b", "#24292f", "#d8dee4"

# File name and content of the charts that the running suite has drawn.
_drawn: dict[str, str] = {}


def figure(name: str, title: str, ratios: Mapping[str, float]) -> str:
    """Draws a chart, to be saved beside the page, and returns the Markdown that shows it."""
    file_name = f"performance-{name}.svg"
    _drawn[file_name] = svg(title, ratios)
    return f"![{title}]({file_name})"


def save_figures(section: str, folder: Path) -> None:
    """Saves the charts that this section shows."""
    for file_name, content in _drawn.items():
        if f"({file_name})" in section:
            (folder / file_name).write_text(content, encoding="utf-8")


def text(x: float, y: float, words: str, attributes: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {attributes}>{escape(words)}</text>'


def vertical(x: float, bottom: float, attributes: str) -> str:
    return f'<path d="M{x:.1f} {TOP}V{bottom}" {attributes}/>'


def svg(title: str, ratios: Mapping[str, float]) -> str:
    step = next(step for power in range(20) for step in (10**power, 2 * 10**power, 5 * 10**power)
                if max(ratios.values()) <= 8 * step)
    axis_end = math.ceil(max(*ratios.values(), 2) / step) * step
    unit = PLOT_WIDTH / axis_end
    bottom = TOP + ROW_HEIGHT * len(ratios)
    height = bottom + 48
    # The background is opaque, so that the chart also reads on a dark page.
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" '
             f'viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="13" '
             f'fill="{INK}" role="img">',
             f"<title>{escape(title)}</title>",
             f'<rect width="{WIDTH}" height="{height}" rx="6" fill="#fff"/>',
             text(16, 26, title, 'font-size="15" font-weight="bold"')]
    for tick in range(0, axis_end + 1, step):
        parts += [vertical(LABEL_WIDTH + tick * unit, bottom, f'stroke="{GRID}"'),
                  text(LABEL_WIDTH + tick * unit, bottom + 16, f"{tick}x", 'text-anchor="middle"')]
    for row, (label, ratio) in enumerate(ratios.items()):
        y = TOP + row * ROW_HEIGHT + (ROW_HEIGHT - BAR_HEIGHT) / 2
        parts += [text(LABEL_WIDTH - 10, y + 14, label, 'text-anchor="end"'),
                  f'<rect x="{LABEL_WIDTH}" y="{y}" width="{ratio * unit:.1f}" '
                  f'height="{BAR_HEIGHT}" fill="{AHEAD if ratio >= 1 else BEHIND}"/>',
                  text(LABEL_WIDTH + max(ratio, 1) * unit + 6, y + 14, f"{ratio:.2f}x")]
    parts += [vertical(LABEL_WIDTH + unit, bottom, f'stroke="{INK}" stroke-dasharray="4 3"'),
              text(LABEL_WIDTH, bottom + 37, "The dashed line is memcached. Longer is better."),
              "</svg>\n"]
    return "\n".join(parts)
