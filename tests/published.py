"""Multistable systems from the literature, and their basins by a solver that shares no code.

Run this file to write data/published.json again; that takes some minutes. Each system's `outcome`
tells its attractors apart by a number that suits that system alone.
"""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

PI = math.pi
FUNCTIONS = {"sin": np.sin, "cos": np.cos, "exp": np.exp, "tanh": np.tanh}


@dataclass(frozen=True)
class Published:
    """`field` has the next state if there is no `dt`. `outcome` takes each variable's tail."""

    source: str
    field: dict
    window: dict
    t_end: float
    outcome: Callable
    dt: float | None = None
    alpha: float = 1
    cells: int = 12

    @property
    def grid(self):
        centres = (np.arange(self.cells) + 0.5) / self.cells
        spans = self.window.items()
        return {k: v[0] + (v[1] - v[0]) * centres if np.ndim(v) else v for k, v in spans}

    def rate(self, t, x):
        names = FUNCTIONS | dict(zip(self.field, x, strict=True)) | {"t": t}
        return np.array([eval(_code(text), names) for text in self.field.values()])


@cache
def _code(text):
    return compile(text, "field", "eval")


def _runge_kutta(system, x, steps):
    f, h = system.rate, system.dt
    for n in range(steps):
        a = f(n * h, x)
        b = f((n + 0.5) * h, x + h / 2 * a)
        c = f((n + 0.5) * h, x + h / 2 * b)
        yield (x := x + h / 6 * (a + 2 * b + 2 * c + f((n + 1) * h, x + h * c)))


def _iterates(system, x, steps):
    for n in range(steps):
        yield (x := system.rate(n, x))


def _predictor_corrector(system, x0, steps):
    """Diethelm, Ford and Freed, Nonlinear Dynamics 29 (2002) 3-22, with the whole sums."""
    a, h, k = system.alpha, system.dt, np.arange(steps + 2.0)
    weights = np.stack([np.diff(k**a)[:-1], np.diff(k ** (a + 1), 2)])[:, ::-1].copy()
    values = np.empty((steps + 1, x0.size))
    values[0] = system.rate(0, x0).ravel()
    for n in range(steps):
        rough, fine = (weights[:, steps - n - 1 :] @ values[: n + 1]).reshape(2, *x0.shape)
        first = n ** (a + 1) - (n - a) * (n + 1) ** a - weights[1, steps - n - 1]
        guess = system.rate((n + 1) * h, x0 + h**a / math.gamma(a + 1) * rough)
        x = x0 + h**a / math.gamma(a + 2) * (guess + fine + first * values[0].reshape(x0.shape))
        values[n + 1] = system.rate((n + 1) * h, x).ravel()
        yield x


def tails(system):
    """The last fifth of every run, `(variables, times, starts)`."""
    mesh = np.meshgrid(*map(np.atleast_1d, system.grid.values()), indexing="ij")
    steps = round(system.t_end / (system.dt or 1))
    flow = _runge_kutta if system.alpha == 1 else _predictor_corrector
    states = (flow if system.dt else _iterates)(
        system, np.reshape(mesh, (len(mesh), -1)) * 1.0, steps
    )
    with np.errstate(all="ignore"):
        return np.stack([x for n, x in enumerate(states) if n >= 0.8 * steps], axis=1)


def mean(x):
    return x.mean(axis=0)


def swing(x):
    return np.ptp(x, axis=0)


def _pull(along):
    """Of three magnets at the corners of a triangle, half a unit below the pendulum."""
    places = ({"x": math.cos(k * 2 * PI / 3), "y": math.sin(k * 2 * PI / 3)} for k in range(3))
    return " + ".join(
        f"({p[along]} - {along})/((x - {p['x']})**2 + (y - {p['y']})**2 + 0.25)**1.5"
        for p in places
    )


def _response(text, slope, threshold):
    return f"(1/(1 + exp(-{slope}*({text} - {threshold}))) - 1/(1 + exp({slope}*{threshold})))"


def _firing(text):
    return f"5/(1 + exp(0.56*(6 - ({text}))))"


PUBLISHED = {
    "Henon": Published(
        "Curry, Communications in Mathematical Physics 68 (1979) 129-140",
        {"x": "1 - 1.0807*x**2 + y", "y": "0.3*x"},
        {"x": (-1, 1), "y": (-0.3, 0.3)},
        20000,
        lambda x, y: mean(y) > 0.11,
    ),
    "Ikeda": Published(
        "Hammel, Jones and Moloney, Journal of the Optical Society of America B 2 (1985) 552-564",
        {
            "x": "1 + 0.9*(x*cos(0.4 - 6/(1 + x**2 + y**2)) - y*sin(0.4 - 6/(1 + x**2 + y**2)))",
            "y": "0.9*(x*sin(0.4 - 6/(1 + x**2 + y**2)) + y*cos(0.4 - 6/(1 + x**2 + y**2)))",
        },
        {"x": (-2, 6), "y": (-3, 6)},
        4000,
        lambda x, y: mean(y) > 2,
    ),
    "kicked rotor": Published(
        "Feudel, Grebogi, Hunt and Yorke, Physical Review E 54 (1996) 71-81",
        {"x": "x + y", "y": "0.8*y + 3.5*sin(x + y)"},
        {"x": (0, 2 * PI), "y": (-15, 15)},
        4000,
        lambda x, y: 2 * np.round(mean(y) / (2 * PI)) + (swing(y) > 1),
    ),
    "two patches": Published(
        "Hastings, Ecology 74 (1993) 1362-1372",
        {
            "x": "3.8*(0.85*x*(1 - x) + 0.15*y*(1 - y))",
            "y": "3.8*(0.85*y*(1 - y) + 0.15*x*(1 - x))",
        },
        {"x": (0, 1), "y": (0.02, 0.9)},
        4000,
        lambda x, y: swing(x) > 0.48,
    ),
    "Lorenz-84": Published(
        "Freire, Bonatto, DaCamara and Gallas, Chaos 18 (2008) 033121",
        {
            "x": "-y**2 - z**2 - 0.255*x + 0.255*6.886",
            "y": "x*y - y - 4*x*z + 1.347",
            "z": "4*x*y + x*z - z",
        },
        {"x": (-1, 3), "y": (-2, 3), "z": 0},
        4000,
        lambda x, y, z: np.digitize(mean(y), [0.52, 1]),
        0.02,
    ),
    "Thomas": Published(
        "Thomas, International Journal of Bifurcation and Chaos 9 (1999) 1889-1905",
        {"x": "sin(y) - 0.1665*x", "y": "sin(z) - 0.1665*y", "z": "sin(x) - 0.1665*z"},
        {"x": (-6, 6), "y": (-6, 6), "z": 0.3},
        6000,
        lambda x, y, z: np.digitize(y.std(axis=0), [1, 2, 2.5]),
        0.05,
    ),
    "point, cycle and chaos": Published(
        "Sprott, Wang and Chen, International Journal of Bifurcation and Chaos 23 (2013) 1350093",
        {"x": "y*z + 0.01", "y": "x**2 - y", "z": "1 - 4*x"},
        {"x": (-1, 1), "y": (-0.5, 1.5), "z": 0},
        6000,
        lambda x, y, z: np.digitize(mean(y), [0.2, 0.35]),
        0.04,
    ),
    "ring of rotors": Published(
        "Wiley, Strogatz and Girvan, Chaos 16 (2006) 015103",
        {f"p{i}": f"1 + sin(p{(i + 1) % 8} - p{i}) + sin(p{(i - 1) % 8} - p{i})" for i in range(8)},
        {"p0": (-PI, PI), "p1": (-PI, PI)} | {f"p{i}": 0.4 * i - 1.5 for i in range(2, 8)},
        300,
        lambda *p: np.round(4 / PI * np.angle(np.exp(1j * (p[1] - p[0])[-1]))),
        0.05,
    ),
    "birhythmic, fractional": Published(
        "Kaiser and Eichwald, International Journal of Bifurcation and Chaos 1 (1991) 485-491",
        {"x": "v", "v": "0.1*(1 - x**2 + 0.144*x**4 - 0.004*x**6)*v - x"},
        {"x": (-4, 4), "v": (-4, 4)},
        400,
        lambda x, v: swing(x) > 8,
        0.02,
        0.99,
    ),
    "toggle switch, fractional": Published(
        "Gardner, Cantor and Collins, Nature 403 (2000) 339-342",
        {"u": "156.25/(1 + v**2.5) - u", "v": "15.6/(1 + u) - v"},
        {"u": (0, 40), "v": (0, 20)},
        400,
        lambda u, v: mean(v) > 5,
        0.02,
        0.8,
    ),
    "Hindmarsh-Rose, fractional": Published(
        "Hindmarsh and Rose, Proceedings of the Royal Society B 221 (1984) 87-102",
        {"x": "y - x**3 + 3*x**2", "y": "1 - 5*x**2 - y"},
        {"x": (-2, 2), "y": (-12, 2)},
        300,
        lambda x, y: swing(x) > 1,
        0.0125,
        0.9,
    ),
    "Ueda, fractional": Published(
        "Ueda, in New Approaches to Nonlinear Problems in Dynamics (SIAM, 1980) 311-322",
        {"x": "v", "v": "-0.05*v - x**3 + 0.2*cos(t)"},
        {"x": (-1, 1), "v": (-0.5, 1)},
        250,
        lambda x, v: np.digitize(swing(x), [0.6, 1.5]),
        0.00625,
        0.99,
    ),
    "Holmes's cubic map": Published(
        "Holmes, Philosophical Transactions of the Royal Society A 292 (1979) 419-448",
        {"x": "y", "y": "-0.2*x + 2.62*y - y**3"},
        {"x": (-0.3, 0.3), "y": (-1.5, 1.5)},
        4000,
        lambda x, y: mean(x) > 0,
    ),
    "flour beetles": Published(
        "Costantino, Desharnais, Cushing and Dennis, Science 275 (1997) 389-391",
        {
            "L": "6.598*A*exp(-0.01209*L - 0.01155*A)",
            "P": "0.7945*L",
            "A": "P*exp(-0.5*A) + 0.04*A",
        },
        {"L": (0, 300), "P": 5, "A": (0, 200)},
        20000,
        lambda larvae, *_: mean(larvae) > 50,
    ),
    "duopoly": Published(
        "Kopel, Chaos, Solitons and Fractals 7 (1996) 2031-2048",
        {"x": "0.15*x + 0.85*3.6*y*(1 - y)", "y": "0.15*y + 0.85*3.6*x*(1 - x)"},
        {"x": (0, 1), "y": (0.02, 0.97)},
        4000,
        lambda x, y: np.digitize(mean(x), [0.55, 0.8]),
    ),
    "Newton's method": Published(
        "Cayley, American Journal of Mathematics 2 (1879) 97",
        {
            "x": "2*x/3 + (x**2 - y**2)/(3*(x**2 + y**2)**2)",
            "y": "2*y/3 - 2*x*y/(3*(x**2 + y**2)**2)",
        },
        {"x": (-1.5, 1.5), "y": (-1.5, 1.5)},
        400,
        lambda x, y: np.round(mean(y)),
    ),
    "magnetic pendulum": Published(
        "Motter, Gruiz, Karolyi and Tel, Physical Review Letters 111 (2013) 194101",
        {"x": "u", "y": "v"}
        | {"u": f"-0.25*x - 0.2*u + {_pull('x')}", "v": f"-0.25*y - 0.2*v + {_pull('y')}"},
        {"x": (-2, 2), "y": (-2, 2), "u": 0, "v": 0},
        200,
        lambda x, y, u, v: np.round(mean(y)),
        0.02,
    ),
    "Rossler": Published(
        "Sprott and Li, Acta Physica Polonica B 48 (2017) 97-107",
        {"x": "-y - z", "y": "x + 0.29*y", "z": "0.14 + z*(x - 4.52)"},
        {"x": (-5, 5), "y": (-5, 3), "z": 0.05},
        4000,
        lambda x, y, z: swing(x) > 19.5,
        0.04,
    ),
    "power grid": Published(
        "Menck, Heitzig, Kurths and Schellnhuber, Nature Communications 5 (2014) 3969",
        {"x": "v", "v": "-0.1*v + 1 - 8*sin(x)"},
        {"x": (-PI, PI), "v": (-15, 15)},
        400,
        lambda x, v: mean(v) > 5,
        0.02,
    ),
    "cortical column": Published(
        "Grimbert and Faugeras, Neural Computation 18 (2006) 3052-3068",
        {"a": "u", "b": "v", "c": "w"}
        | {
            "u": f"0.0325*{_firing('b - c')} - 2*u - a",
            "v": f"0.0325*(125 + 108*{_firing('135*a')}) - 2*v - b",
            "w": f"0.11*33.75*{_firing('33.75*a')} - w - 0.25*c",
        },
        {"a": 0.1, "b": (15, 30), "c": (10, 22), "u": 0, "v": 0, "w": 0},
        3000,
        lambda a, b, c, *_: swing(b - c) > 5,
        0.1,
    ),
    "Wilson-Cowan, fractional": Published(
        "Wilson and Cowan, Biophysical Journal 12 (1972) 1-24",
        {
            "E": f"-E + (1 - E)*{_response('13*E - 4*I', 1.5, 2.5)}",
            "I": f"-I + (1 - I)*{_response('22*E - 2*I', 6, 4.3)}",
        },
        {"E": (-0.05, 0.55), "I": (-0.05, 0.55)},
        100,
        lambda excited, _: np.digitize(mean(excited), [0.1, 0.35]),
        0.0125,
        0.8,
    ),
    "Lorenz, fractional": Published(
        "Grigorenko and Grigorenko, Physical Review Letters 91 (2003) 034101",
        {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8*z/3"},
        {"x": (-20, 20), "y": 1, "z": (0, 40)},
        20,
        lambda x, y, z: mean(x) > 0,
        0.002,
        0.93,
    ),
    "Chua, fractional": Published(
        "Hartley, Lorenzo and Qammer, IEEE Transactions on Circuits and Systems 42 (1995) 485-490",
        {"x": "9.5*(y + (x - 2*x**3)/7)", "y": "x - y + z", "z": "-100*y/7"},
        {"x": (-1, 1), "y": 0, "z": (-1, 1)},
        100,
        lambda x, y, z: mean(x) > 0,
        0.01,
        0.96,
    ),
    "Allee effect, fractional": Published(
        "Conway and Smoller, SIAM Journal on Applied Mathematics 46 (1986) 630-642",
        {"x": "4*x*(1 - x)*(x - 0.2) - x*y", "y": "2*y*(x - 0.565)"},
        {"x": (0, 1), "y": (0, 1.2)},
        400,
        lambda x, y: mean(x) > 0.2,
        0.04,
        0.97,
    ),
}

if __name__ == "__main__":
    found = {name: each.outcome(*tails(each)) for name, each in PUBLISHED.items()}
    rows = {
        name: "".join(map(str, np.unique(a, return_inverse=True)[1])) for name, a in found.items()
    }
    (Path(__file__).parent / "data" / "published.json").write_text(
        json.dumps(rows, indent=1) + "\n"
    )
