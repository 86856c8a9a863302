"""The commands that answer at once or nearly so."""

from pathlib import Path
from typing import Any

import numpy as np

import basins
from basins import _plot
from basins._api.chart import RegimeChart
from basins._api.model import model_data, public_model
from basins._checks import one_of, orders
from basins._cli import commands
from basins._cli.actions import values
from basins._cli.actions.reading import chosen_model, completed_keywords, noted_model
from basins._cli.wording import in_flags
from basins._display import order_text, table_text
from basins._errors import InputError
from basins._io.atomic import writable
from basins._model.modelfile import builtin_models
from basins._model.program import names_in
from basins._stability.equilibrium import equilibria_table


def _check_picture(path: Path | None) -> None:
    if path is not None:
        _plot.picture_format(writable(path))


def run_models(flags: commands.Models) -> None:
    found = [
        public_model(noted_model(source))
        for source in ([flags.name] if flags.name else builtin_models())
    ]
    if flags.as_json:
        records = [
            {
                "name": m.name,
                "equations": dict(m.equations or {}),
                "definitions": dict(m.definitions),
                "discrete": m.discrete,
                "params": dict(m.params),
                "bounds": dict(m.bounds),
            }
            | model_data(m).disturbances.given()
            | dict(m.defaults)
            for m in found
        ]
        values.print_json(records[0] if flags.name else records)
    elif flags.name:
        print(found[0])
    else:
        rows = [[m.name, ", ".join(m.variables), m.defaults["description"]] for m in found]
        print(table_text([["name", "variables", "description"], *rows]))


def _stable_orders(e: basins.Equilibrium) -> str:
    """Among the common orders up to 1. Without a critical order, some are tried."""
    if e.dimension or np.isnan(e.critical_order) or not np.all(e.eigenvalues):
        verdicts = {a / 10: e.stability(a / 10) for a in range(1, 11)}
        if len(set(verdicts.values())) == 1 and verdicts[1] != "unstable":
            return "0.1, 0.2, ... 1" if verdicts[1] == "stable" else verdicts[1]
        return ", ".join(f"{a:g}" for a in verdicts if e.is_stable(a)) or "none of 0.1, 0.2, ... 1"
    if e.critical_order > 1:
        return "all up to 1"
    return f"below {e.critical_order:.6g}" if e.critical_order else "none"


def run_equilibria(flags: commands.Equilibria) -> None:
    model = chosen_model(flags)
    given = model.settings(alpha=values.numbers("--alpha", flags.alpha)).alpha
    order = None if given is None else orders(given, model.variables)
    found = basins.equilibria(public_model(model))
    one_delay = order and not model.discrete and len({lag.delay for lag in model.lags}) == 1
    one_delay = one_delay and len(names_in(model.lags[0].delay)) < 2
    delays = {e.name: e.critical_delay(order) for e in found if one_delay}
    if flags.as_json:
        fields = ("name", "state", "eigenvalues", "critical_order", "kind", "hopf_order")
        values.print_json(
            [
                {key: getattr(e, key) for key in (*fields, "dimension")}
                | {
                    "stable": order and e.is_stable(order),
                    "stability": order and e.stability(order),
                    "critical_delay": delays.get(e.name),
                }
                for e in found
            ]
        )
    elif order and found:
        column = [f"at order {order_text(order)}", *(e.stability(order) for e in found)]
        more = [["critical delay", *(f"{d:.6g}" for d in delays.values())]] * bool(delays)
        rows = zip(equilibria_table(found), column, *more, strict=True)
        print(table_text([[*row, *cells] for row, *cells in rows]))
    elif found:
        column = ["stable at orders", *map(_stable_orders, found)]
        rows = zip(equilibria_table(found), column, strict=True)
        print(table_text([[*row, *cells] for row, *cells in rows]))
    else:
        print(found)


def run_solve(flags: commands.Solve) -> None:
    model, out, picture = chosen_model(flags), flags.out, flags.picture
    start = model.starts(values.numbers("--x0", flags.x0))
    if out and out.suffix.lower() != ".csv" and not picture:
        out, picture = None, out
    if out:
        one_of("ending of --out", writable(out).suffix.lower(), [".csv"])
    _check_picture(picture)
    keywords = completed_keywords(flags, model, np.stack([start, start]))
    solution = basins.solve(
        public_model(model),
        start,
        save_every=flags.save_every if out or picture else None,
        paths=flags.paths,
        seed=flags.seed,
        **keywords,
    )
    if out:
        solution.to_csv(out)
    if picture:
        solution.plot(picture)
    if flags.as_json:
        record: dict[str, Any] = {
            "variables": model.variables,
            "final": solution.final,
            "diverged": solution.diverged,
        }
        record |= {"event_times": solution.event_times} if model.events else {}
        values.print_json(record | solution.options | {"notes": solution.notes})
    else:
        print(in_flags(repr(solution)))


def run_lyapunov(flags: commands.Lyapunov) -> None:
    model = chosen_model(flags)
    start = model.starts(values.numbers("--x0", flags.x0))
    _check_picture(flags.picture)
    keywords = completed_keywords(flags, model, np.stack([start, start]), exponents=True)
    keywords["transient"] = values.number("--transient", flags.transient)
    found = basins.lyapunov(public_model(model), start, count=flags.count, **keywords)
    if flags.picture:
        found.plot(flags.picture)
    if flags.as_json:
        fields = ("exponents", "errors", "transient", "notes")
        values.print_json({key: getattr(found, key) for key in fields} | found.options)
    else:
        print(in_flags(repr(found)))


def run_plot(flags: commands.Plot) -> None:
    m, out = basins.load(flags.file), writable(flags.out or flags.file.with_suffix(".png"))
    chosen = values.pairs("--color", flags.colors)
    if out.suffix.lower() == ".csv":
        m.to_csv(out)
    elif isinstance(m, RegimeChart):
        if chosen or flags.fractions or flags.layer != "labels":
            raise InputError(f"{flags.file} is a chart, which takes no flag but --out.")
        m.plot(out)
    elif out.suffix.lower() in (".gif", ".mp4"):
        m.animate(out, flags.fps, chosen, caveats=not flags.plain)
    elif flags.fractions:
        m.plot_fractions(out, caveats=not flags.plain)
    else:
        m.plot(out, layer=flags.layer, colors=chosen, caveats=not flags.plain)
    print(f"{in_flags(repr(m))}\nWrote {out}.")


def run_fit(flags: commands.Fit) -> None:
    _check_picture(flags.picture)
    names = values.names(flags.free or ["alpha"])
    given: dict[str, Any] = {
        "alpha": flags.alpha,
        "x0": flags.x0,
        "t0": flags.t0,
        "dt": flags.dt,
        "sigma": flags.sigma,
    }
    result = basins.fit(
        public_model(chosen_model(flags)),
        flags.data,
        names,
        time=flags.time,
        columns=values.pairs("--column", flags.columns),
        method=flags.method,
        limits={
            k: values.span(f"--limit {k}", v)
            for k, v in values.pairs("--limit", flags.limits).items()
        },
        starts=flags.starts,
        seed=flags.seed,
        iterations=flags.iterations,
        decimal=flags.decimal,
        encoding=flags.encoding,
        sheet=flags.sheet,
        **{key: values.numbers(f"--{key}", text) for key, text in given.items()},
    )
    if flags.picture:
        result.plot(flags.picture)
    if flags.as_json:
        fields = ("alpha", "params", "x0", "loss", "converged", "values", "errors", "notes")
        values.print_json(
            {key: getattr(result, key) for key in (*fields, "rows_read", "rows_skipped")}
        )
    else:
        print(in_flags(repr(result)))
