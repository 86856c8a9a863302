"""Chua's hidden attractors as the order falls, and where Chen's system is chaotic."""

import warnings
from dataclasses import replace

import numpy as np

import basins
from gallery import Section

SOURCE = (
    "Chua's circuit has the parameters of Leonov, Kuznetsov and Vagaitsev, Physics Letters A 375 "
    "(2011) 2230-2233. Its maps are slices at y = 0, to t = 2000 at a step of 2^-5. "
    "The field's kinks bias a tangent at that step, so the exponents are at 2^-9."
)
ORDERS = (1, 0.998, 0.994, 0.99, 0.98, 0.96)
warnings.simplefilter("ignore", basins.DivergenceWarning)  # as most starts of Chua's circuit do


def chua(page: Section) -> None:
    model, cells = basins.load_model("chua"), page.pick(280, 10)
    grid = {"x": basins.axis(-10, 10, cells), "y": 0, "z": basins.axis(-15, 15, cells)}
    orders = page.pick(ORDERS, ORDERS[:1])
    s = basins.sweep(model, grid, "alpha", orders)
    described, rows = (
        [basins.attractors(m, radius=0.01, probes=page.pick(200, 2)) for m in s.frames],
        [],
    )
    for order, m, found in zip(orders, s.frames, described, strict=True):
        for name, a in found.items():
            origin = {True: "hidden", False: "self-excited", None: "unknown"}[a.hidden]
            fine = basins.lyapunov(model, a.start, order, dt=page.pick(2**-9, None), transient=1000)
            found[name] = replace(a, exponent=fine.exponents[0], error=fine.errors[0])
            exponent = f"{fine.exponents[0]:z.3f} ± {fine.errors[0]:.3f}"
            facts = ("", "") if a.equilibrium else (exponent, origin)
            rows.append((f"{order}", name, f"{m.fractions()[name]:.1%}", a.kind, *facts))
            print(*rows[-1])
    caption = (
        "At order 1 the origin is stable, and two chaotic attractors lie beside it. None of 600 "
        "runs that begin 0.01 from an equilibrium reaches either, so they are hidden."
    )
    page.show(described[0].plot(), "hidden", caption)
    caption = (
        "Their basins as the order falls. The two beside the origin are mirror images, but "
        "each is judged from its own runs, so the evidence can suffice for one alone."
    )
    page.show(s.plot(), "orders", caption)
    page.table(("Order", "Label", "Share", "Kind", "Largest exponent", "Origin"), rows)


def chen(page: Section) -> None:
    model, cells = basins.load_model("chen"), page.pick(128, 4)
    plane = {"alpha": basins.axis(0.75, 1, cells), "c": basins.axis(19, 31, cells)}
    chart = basins.regime_chart(model, plane, t_end=page.pick(200, 20))
    values = np.linspace(19, 31, page.pick(49, 2))
    critical = [basins.equilibria(model.with_params(c=c))["right"].critical_order for c in values]
    figure, usual = chart.plot(), basins.equilibria(model)["right"].critical_order
    for ax in figure.axes[:2]:
        ax.plot(critical, values, "k--", linewidth=1, label="critical order")
        ax.plot(usual, 28, "ko", mfc="white", label=f"{usual:.6f} at c = 28")
    figure.axes[1].legend(loc="lower left")
    stable = plane["alpha"][:, None] < np.interp(plane["c"], values, critical)
    caption = (
        "Chen's system from one start, at a step of 2^-9. Left of the dashed line its two outer "
        f"equilibria are stable, yet {np.mean(chart.regimes.values[stable] == 'chaotic'):.1%} of "
        "the runs there are still chaotic in their second half."
    )
    page.show(figure, "chen", caption)


with Section("chaos", "Hidden attractors, and a chart of chaos", SOURCE) as section:
    chua(section)
    chen(section)
