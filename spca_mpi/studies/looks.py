"""What each method and each step looks like, in every figure.

A name alone decides its colour, and a method's name its marker. Series that share a marker differ in their dashes and
in the marker's fill, and steps differ in their hatches, so that no figure needs its colours.
"""

import colorsys
import zlib
from collections import Counter
from collections.abc import Iterable
from typing import Any

#: Keyword arguments for Matplotlib.
Look = dict[str, Any]

#: Okabe and Ito's colours, which stay apart under colour blindness.
BLUE, RED, GREEN, PINK, ORANGE, SKY = COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BLACK, GREY = "#000000", "#777777"

_METHODS = {
    "stela": (BLUE, "o"),
    "fista": (RED, "^"),
    "working-set": (GREEN, "s"),
    "quasi-newton": (PINK, "D"),
    "admm": (ORANGE, "v"),
    "sparsa": (SKY, "P"),
    "flexa": (BLACK, "X"),
    "greedy-bcd": (GREY, "*"),
    "spca": ("#332288", "o"),
    "fixed-step": ("#882255", "^"),
    "regularized": ("#999933", "s"),
    "slbm": ("#CC6677", "D"),
}
_USERS_MARKERS = ("<", ">", "p", "d", "h")
_FILLS = ("full", "none", "left", "bottom", "right", "top")

#: Light colours under black hatches. Steps with one hatch belong to different methods.
_STEPS = {
    "S1": ("#B3D4F0", "////"),
    "S1.1": ("#8CC8F0", "////"),
    "S1.2": ("#FFB470", "\\\\\\\\"),
    "S1.3": ("#B5E6E0", "++++"),
    "S1.4": ("#E6C9A8", "ooo"),
    "S2": ("#F5C6D6", "xxxx"),
    "S2.1": ("#86D6B0", "----"),
    "S2.2": ("#EBAFD0", "xxxx"),
    "S2.4": ("#CFC2F0", "++++"),
    "model": ("#C8DC8C", "ooo"),
    "duality": ("#F0E442", "...."),
    "certificate": ("#F5E67A", "...."),
    "select": ("#A8C0FF", "////"),
    "sweep": ("#FFC4A8", "\\\\\\\\"),
    "conjugate": ("#D9B8FF", "++++"),
    "members": ("#A0E0E8", "ooo"),
    "columns": ("#B0E098", "----"),
    "solution": ("#FFD27F", "//"),
    "residual": ("#FFA8A8", "xxxx"),
    "gradient": ("#9FD8C8", "\\\\\\\\"),
    "totals": ("#F2B8C6", "...."),
    "gram": ("#C9D98A", "----"),
    "probe": ("#FFD9A0", "++++"),
    "starts": ("#B8E0C8", "ooo"),
    "checkpoint": ("#D6C4B0", "**"),
    "result": ("#C2B8E0", "\\\\"),
    "control": ("#E4E4E4", "||||"),
    "setup": ("#A6A6A6", ""),
}
#: Users' steps have dark colours under white hatches. The spare ones serve when the others are taken.
_HATCHES = ("xxxx", "++++", "////", "\\\\\\\\", "...", "----", "||||", "ooo")
_SPARE_HATCHES = ("//", "\\\\", "xx", "++", "**", "--", "||", "///...", "\\\\\\...", "---...", "|||...")


def area(colour: str, hatch: str = "", ink: str = BLACK) -> Look:
    return {"facecolor": colour, "hatch": hatch, "edgecolor": ink, "linewidth": 0.3}


#: Where a rank's time goes.
TIME_LOOKS = {
    "computing": area("#222222"),
    "in MPI": area("#dddddd"),
    "communicating": area("#999999", "xx"),
    "waiting": area("#f2f2f2"),
}


def series_looks(methods: dict[str, str]) -> dict[str, Look]:
    """For the series of one figure, given each one's method. Their order does not matter."""
    looks, users = {}, Counter[str]()
    for label in sorted(methods, key=lambda label: (methods[label], label)):
        method = methods[label]
        colour, marker = _METHODS.get(method) or (_own_colour(method), _USERS_MARKERS[_place(method, _USERS_MARKERS)])
        fill = _FILLS[users[marker] % len(_FILLS)]
        looks[label] = {"color": colour, "marker": marker, "fillstyle": fill, "linestyle": dashes(users[marker])}
        users[marker] += 1
    return looks


def dashes(number: int) -> Any:
    """Solid, dashed, dotted, and then a dash with ever more dots."""
    dash, dot = (4.0, 1.5), (1.0, 1.5)
    return ("-", (0, dash), (0, dot))[number] if number < 3 else (0, dash + dot * (number - 2))


def step_looks(steps: Iterable[str], elsewhere: Iterable[str] = ()) -> dict[str, Look]:
    """For the areas of steps that are drawn together. A step gives up its hatch only if an earlier name has it.

    The users' steps `elsewhere` in the report count among those, so that all its figures settle this alike.
    """
    looks, taken = {}, set[tuple[str, str]]()
    for step in sorted({*steps, *(step for step in elsewhere if step not in _STEPS)}):
        colour, usual = _STEPS.get(step) or (_own_colour(step), _HATCHES[_place(step, _HATCHES)])
        ink = BLACK if step in _STEPS else "white"
        hatch = next((one for one in (usual, *_HATCHES, *_SPARE_HATCHES) if (one, ink) not in taken), usual)
        looks[step] = area(colour, hatch, ink)
        taken.add((hatch, ink))
    return looks


def _place(name: str, choices: tuple[str, ...]) -> int:
    return _checksum(name) % len(choices)


def _own_colour(name: str) -> str:
    """A dark colour, with a hue that the name decides."""
    shares = colorsys.hls_to_rgb((_checksum(name) >> 16) / 2**16, 0.4, 0.55)
    return "#" + bytes(round(255 * share) for share in shares).hex()


def _checksum(name: str) -> int:
    return zlib.crc32(name.encode(errors="replace"))
