"""Systems whose labels are hard to get right, each with what is right.

The first of each kind is a published model or a textbook case. The others are made up.
"""

from dataclasses import dataclass

import basins

equations = basins.Model.from_equations
SQUARE = dict.fromkeys("xy", (-1, 1))


@dataclass(frozen=True)
class System:
    """`shares` are those of the runs that arrive, by label, largest first.

    `warning` is in the LabelWarning, or None if there must be none; `remark` is in some note.
    """

    model: basins.Model
    region: dict
    run: dict
    shares: tuple | None
    warning: str | None = None
    remark: str = ""
    cells: int = 16
    marginal: bool = False  # about 5% have not arrived, so other starts may give no warning

    @property
    def grid(self):
        spans = self.region.items()
        return {k: basins.axis(*v, self.cells) if isinstance(v, tuple) else v for k, v in spans}


def rk4(t_end, dt, **more):
    return {"alpha": 1, "t_end": t_end, "dt": dt, "method": "rk4", **more}


def abm(alpha, t_end, dt, **more):
    return {"alpha": alpha, "t_end": t_end, "dt": dt, **more}


def plane(x, y="-y", bounds=SQUARE):
    return equations({"x": x, "y": y}, bounds=bounds)


def competitors():
    def growth(i):
        scales = {k: 1 if i // 5 == k // 5 else 0.25 for k in range(15) if k != i}
        return "*".join(f"{K}/({K} + x{k}^2)" for k, K in scales.items())

    texts = {f"x{i}": f"x{i}*({growth(i)} - x{i})" for i in range(15)}
    return equations(texts, bounds=dict.fromkeys(texts, (0, 1.2)))


def ring():
    texts = {"x0": "x0 - x0^3 + 0.1*x99"} | {
        f"x{i}": f"-x{i} + 0.1*x{i - 1}" for i in range(1, 100)
    }
    return equations(texts, bounds=dict.fromkeys(texts, (-2, 2)))


def two_rings(scale):
    """A sink inside a stable cycle, with an unstable one at the radius 0.618 * scale."""
    r = f"((x^2 + y^2)/{scale}^2)"
    return plane(f"x*(3*{r} - 1 - {r}^2) - y", f"y*(3*{r} - 1 - {r}^2) + x")


UNIT = dict.fromkeys("xy", (0, 1.2))
RATIO = plane("x*(1 - x) - 1.8*x*y/(x + y)", "0.9*y*(x/(x + y) - 0.6)", UNIT)
PENDULUM = equations({"x": "v", "v": "-sin(x) - 0.1*v"}, bounds={"x": (-4, 4), "v": (-8, 8)})
CHUA = equations(
    {
        "x": "a*(y - x - m1*x - (m0 - m1)*(abs(x + 1) - abs(x - 1))/2)",
        "y": "x - y + z",
        "z": "-b*y - g*z",
    },
    {"a": 8.4562, "b": 12.0732, "g": 0.0052, "m0": -0.1768, "m1": -1.1468},
    {"x": (-10, 10), "y": (-3, 3), "z": (-15, 15)},
)
CHUA_WINDOW = {"x": (-20, 20), "y": 0, "z": (-30, 30)}
MEMRISTIVE = equations(
    {"x": "9.8*(y + 2/7*x - (1/7 + 6/7*w^2)*x)", "y": "x - y + z", "z": "-100/7*y", "w": "x"},
    bounds={"x": (-3, 3), "y": (-3, 3), "z": (-5, 5), "w": (-3, 3)},
)
ROTORS = equations(
    {"a": "u", "b": "w", "u": "1 - 0.1*u - 4*sin(a - b)", "w": "-1 - 0.1*w + 4*sin(a - b)"},
    bounds={"a": (-4, 4), "b": (-4, 4), "u": (-12, 12), "w": (-12, 12)},
)
CHEN = equations(
    {"x": "35*(y - x)", "y": "-7*x - x*z + 28*y", "z": "x*y - 3*z"},
    bounds={"x": (-30, 30), "y": (-30, 30), "z": (0, 50)},
)
CHEN_WINDOW = {"x": (-20, 20), "y": (-20, 20), "z": 14}
DUFFING = plane("y", "x - x^3 - 0.15*y + 0.3*cos(t)", dict.fromkeys("xy", (-2, 2)))
NO_EQUILIBRIA = equations(
    {"x": "y*z + x*(y - 0.35)", "y": "1 - abs(x)", "z": "-x*y - z"},
    bounds=dict.fromkeys("xyz", (-5, 5)),
)
PULSE = equations({"x": "x - x^3 - 0.3*(t >= 1990)*(t < 2020)"}, bounds={"x": (-2, 2)})
CLUSTERS = {"classifier": basins.Clusters()}
ADDED, UNDECIDED = "Added as targets", "undecided"

SYSTEMS = {
    # Attractors that the search does not offer
    "0/0": System(RATIO, UNIT, rk4(500, 2**-4), (0.629, 0.371), remark=ADDED),
    "0/0, all die": System(
        plane("x*(0.5*x/(x + y) - 0.6)", "-y*y/(x + y) - 0.1*y", UNIT),
        UNIT,
        rk4(200, 2**-4),
        (1,),
        remark=ADDED,
    ),
    "0/0, off the origin": System(
        plane("-(x - 0.4)^3/((x - 0.4)^2 + y^2) - (x - 0.4)/10"),
        SQUARE,
        rk4(60, 2**-4),
        (1,),
        remark=ADDED,
    ),
    "0/0 under abm": System(RATIO, UNIT, abm(1, 500, 2**-4), None, "--method rk4"),
    "zero eigenvalue": System(
        plane("x*y + x^3", "-y - 2*x^2"),
        dict.fromkeys("xy", (-0.3, 0.3)),
        rk4(200, 2**-4),
        (1,),
        remark=UNDECIDED,
    ),
    "triple root": System(
        plane("-(x - 0.3)^3", "x - y"), SQUARE, abm(0.6, 200, 2**-5), (1,), remark=UNDECIDED
    ),
    "half stable": System(
        equations({"x": "x^2 - x^4"}, bounds={"x": (-2, 2)}),
        {"x": (-0.9, -0.1)},
        abm(0.9, 100, 2**-4),
        (1,),
        remark=ADDED,
    ),
    "half stable, beside a sink": System(
        plane("(x - 0.25)^2*(0.9 - x)"), SQUARE, rk4(300, 2**-4), (0.625, 0.375), remark=ADDED
    ),
    "weak focus": System(
        plane("-y - x^3", "x - y^3"), SQUARE, rk4(200, 2**-4), (1,), remark=UNDECIDED
    ),
    "wells beyond the bounds": System(
        PENDULUM, dict(PENDULUM.bounds), abm(0.98, 300, 2**-5), None, remark=ADDED, cells=32
    ),
    "sink beyond the bounds": System(
        plane("5 - x"), SQUARE, abm(0.6, 60, 2**-4), (1,), remark=ADDED
    ),
    "circle beyond the bounds": System(
        plane("x*(4 - x^2 - y^2)", "y*(4 - x^2 - y^2)"),
        SQUARE,
        rk4(20, 2**-6),
        (1,),
        remark="Lines",
    ),
    # Attractors that are no equilibria
    "hidden attractors": System(
        CHUA, CHUA_WINDOW, abm(0.9998, 2000, 2**-5), (48 / 1600, 30 / 1600, 30 / 1600), cells=40
    ),
    "cycle round a sink": System(two_rings(0.7), SQUARE, rk4(40, 2**-7), (0.853, 0.147), cells=24),
    "tiny cycle": System(
        two_rings(7e-7),
        dict.fromkeys("xy", (-1e-6, 1e-6)),
        rk4(40, 2**-7),
        (0.853, 0.147),
        cells=24,
    ),
    "chaos beside a line": System(
        MEMRISTIVE,
        {"x": (-1, 1), "y": 0, "z": 0, "w": (-2, 2)},
        abm(0.98, 70, 2**-8),
        None,
        "sample",
        "Lines",
        marginal=True,
    ),
    "rotation beside lines": System(
        ROTORS,
        {"a": 0, "b": 0, "u": (-12, 12), "w": (-12, 12)},
        rk4(500, 2**-5),
        None,
        remark="continuum",
        cells=32,
    ),
    "chaos round unstable targets": System(CHEN, CHEN_WINDOW, abm(0.9, 20, 2**-8), (1,)),
    "forced chaos": System(
        DUFFING, dict(DUFFING.bounds), abm((0.9, 1), 7500, 2**-4), (1,), cells=8
    ),
    "forced chaos, short run": System(
        DUFFING, dict(DUFFING.bounds), abm((0.9, 1), 200, 2**-4), (1,), cells=32
    ),
    "no equilibria": System(
        NO_EQUILIBRIA, {"x": (-3, 3), "y": (-3, 3), "z": 1}, abm(0.97, 100, 2**-5), (1,), cells=32
    ),
    "cycle alone": System(plane("y", "3*(1 - x^2)*y - x"), SQUARE, rk4(200, 2**-6), (1,)),
    "late pulse": System(
        PULSE, {"x": (-2, 2)}, abm(0.9, 2100, 2**-4, t0=1990), (0.585, 0.415), cells=200
    ),
    # What is no attractor
    "centre": System(plane("y", "-x"), SQUARE, rk4(60, 2**-4), (1,), remark="continuum"),
    "passing a saddle": System(
        plane("(x - x^3)/20"), {"x": (-1e-3, 1e-3), "y": (-1, 1)}, rk4(20, 2**-4), (), "linger"
    ),
    "passing a flat saddle": System(
        plane("x^3"), {"x": (-0.05, 0.05), "y": (-1, 1)}, rk4(20, 2**-4), (), "on their way"
    ),
    "passing a ghost": System(
        plane("x^2 + 1e-4"), {"x": (-1, -0.1), "y": (-1, 1)}, rk4(40, 2**-4), (), "on their way"
    ),
    # Other classifiers
    "hidden attractors, clustered": System(
        CHUA,
        CHUA_WINDOW,
        abm(0.9998, 2000, 2**-5, **CLUSTERS),
        (48 / 1600, 30 / 1600, 30 / 1600),
        cells=40,
    ),
    "chaos, clustered": System(CHEN, CHEN_WINDOW, abm(0.9, 300, 2**-8, **CLUSTERS), (1,), cells=11),
    "chaos, short run": System(CHEN, CHEN_WINDOW, abm(0.9, 20, 2**-8, **CLUSTERS), (1,)),
    "chaos, by the nearest target": System(
        CHEN,
        CHEN_WINDOW,
        abm(0.9, 20, 2**-8, classifier=basins.Nearest(scale=1)),
        (),
        "E1 and E3 are unstable",
    ),
    "angle": System(
        PENDULUM,
        dict(PENDULUM.bounds),
        abm(0.98, 300, 2**-5, **CLUSTERS),
        (1,),
        remark="Taken as an angle",
    ),
    "slow decay, clustered": System(
        plane("y", "-x - y/50"), SQUARE, rk4(100, 2**-4, **CLUSTERS), None, "on their way"
    ),
    "spirals onto a line": System(
        MEMRISTIVE,
        {"x": (-1, 1), "y": 0, "z": 0, "w": (-2, 2)},
        abm(0.98, 40, 2**-8),
        None,
        "not arrived",
        "Lines",
    ),
}
