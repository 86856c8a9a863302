"""The commands that answer at once or nearly so."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

import basins
from basins._cli import flags, values
from basins._cli.flags import Json, ModelFlags, SolverFlags, Text, Texts, text_flag
from basins._display import order_text, table_text
from basins._errors import one_of, orders
from basins._io.atomic import writable
from basins._model.modelfile import builtin_models
from basins._run.solve import initial_states

Picture = Annotated[Path | None, Option("--plot", help="Write a picture to this file.")]


def _check_picture(path: Path | None) -> None:
    if path is not None:
        from basins._plot.style import picture_format

        picture_format(writable(path))


def models(
    name: Annotated[Text, Argument(metavar="[MODEL]", help="Show this model in full.")] = None,
    as_json: Json = False,
) -> None:
    """List the built-in models, or show one model."""
    found = [basins.load_model(source) for source in ([name] if name else builtin_models())]
    if as_json:
        records = [
            {"name": m.name, "equations": m._equations, "params": m._params, "bounds": m._bounds}
            | m._defaults
            for m in found
        ]
        values.print_json(records[0] if name else records)
    elif name:
        print(found[0])
    else:
        rows = [[m.name, ", ".join(m.variables), m._defaults["description"]] for m in found]
        print(table_text([["name", "variables", "description"], *rows]))


def equilibria(
    source: ModelFlags, alpha: Annotated[Text, flags.ALPHA] = None, as_json: Json = False
) -> None:
    """List a model's equilibria, with their stability at an order."""
    model = source.load()
    given = model._defaults.get("alpha") if alpha is None else values.numbers("--alpha", alpha)
    order = None if given is None else orders(given, model.variables)
    found = basins.equilibria(model)
    stable = [order and e.is_stable(order) for e in found]
    if as_json:
        fields = (
            "name",
            "state",
            "eigenvalues",
            "critical_order",
            "kind",
            "hopf_order",
            "dimension",
        )
        records = [{key: getattr(e, key) for key in fields} for e in found]
        values.print_json([r | {"stable": s} for r, s in zip(records, stable, strict=True)])
    elif order and found:
        column = [
            f"at order {order_text(order)}",
            *("stable" if s else "not stable" for s in stable),
        ]
        print(table_text([[*row, cell] for row, cell in zip(found._rows(), column, strict=True)]))
    else:
        print(found)


def solve(
    source: ModelFlags,
    solver: SolverFlags,
    x0: Annotated[Text, flags.X0] = None,
    save_every: Annotated[int, Option(help="Steps between saved states.")] = 1,
    out: Annotated[Path | None, Option(help="Write the trajectory as CSV, or its picture.")] = None,
    picture: Picture = None,
    as_json: Json = False,
) -> None:
    """Integrate from one start."""
    model = source.load()
    start = initial_states(model, values.numbers("--x0", x0))
    if out and out.suffix.lower() != ".csv" and not picture:
        out, picture = None, out
    if out:
        one_of("ending of --out", writable(out).suffix.lower(), [".csv"])
    _check_picture(picture)
    keywords = solver.completed(model, np.stack([start, start]))
    solution = basins.solve(
        model, start, save_every=save_every if out or picture else None, **keywords
    )
    if out:
        solution.to_csv(out)
    if picture:
        solution.plot(picture)
    if as_json:
        record = {
            "variables": model.variables,
            "final": solution.final,
            "diverged": solution.diverged,
        }
        values.print_json(record | solution.options | {"notes": solution.notes})
    else:
        print(solution)


def plot(
    file: Annotated[Path, Argument(help="A saved map or sweep.")],
    out: Annotated[Path | None, Option(help="A picture, a GIF or MP4, or a CSV file.")] = None,
    layer: Annotated[
        str, Option(help="labels, distance, step, settling_time, final_<variable>.")
    ] = "labels",
    colors: Annotated[
        Texts, text_flag("--color", "LABEL=COLOUR", "Change a label's colour.")
    ] = None,
    fractions: Annotated[bool, Option("--fractions", help="Plot a sweep's shares.")] = False,
    fps: Annotated[float, Option(help="Frames each second of an animation.")] = 4,
) -> None:
    """Draw, animate or export a saved map."""
    m, out = basins.load(file), writable(out or file.with_suffix(".png"))
    chosen = values.pairs("--color", colors)
    if out.suffix.lower() == ".csv":
        m.to_csv(out)
    elif out.suffix.lower() in (".gif", ".mp4"):
        m.animate(out, fps, chosen)
    elif fractions:
        m.plot_fractions(out)
    else:
        m.plot(out, layer=layer, colors=chosen)
    print(f"{m.summary()}\nWrote {out}.")


def fit(
    source: ModelFlags,
    data: Annotated[Path, Argument(help="A CSV file of observations.")],
    free: Annotated[
        Texts, text_flag("--free", "NAMES", "What to fit, as in alpha,beta,x0.")
    ] = None,
    time: Annotated[str, Option(help="The time column.")] = "t",
    columns: Annotated[
        Texts, text_flag("--column", "VARIABLE=COLUMN", "A variable's column.")
    ] = None,
    alpha: Annotated[Text, flags.ALPHA] = None,
    x0: Annotated[Text, flags.X0] = None,
    t0: Annotated[Text, flags.T0] = None,
    dt: Annotated[Text, flags.DT] = None,
    method: Annotated[str, Option(help="The solver's method.")] = "abm",
    sigma: Annotated[Text, text_flag("--sigma", "NOISE", "The noise: 0.1 or X=0.1,Y=2.")] = None,
    limits: Annotated[Texts, text_flag("--limit", "NAME=LOW:HIGH", "Confine an unknown.")] = None,
    starts: Annotated[int, Option(help="The number of starting guesses.")] = 8,
    seed: Annotated[int, Option(help="For the guesses.")] = 0,
    iterations: Annotated[int, Option(help="At most this many.")] = 200,
    decimal: Annotated[Text, text_flag("--decimal", "SIGN", "The file's: . or ,")] = None,
    encoding: Annotated[Text, text_flag("--encoding", "NAME", "The file's, as in cp1251.")] = None,
    picture: Annotated[Path | None, Option("--out", "--plot", help="Write a picture here.")] = None,
    as_json: Json = False,
) -> None:
    """Fit orders, parameters and the start to observations."""
    _check_picture(picture)
    names = [name.strip() for item in free or ["alpha"] for name in item.split(",")]
    given: dict[str, Any] = {"alpha": alpha, "x0": x0, "t0": t0, "dt": dt, "sigma": sigma}
    result = basins.fit(
        source.load(),
        data,
        names,
        time=time,
        columns=values.pairs("--column", columns),
        method=method,
        limits={
            k: values.span(f"--limit {k}", v) for k, v in values.pairs("--limit", limits).items()
        },
        starts=starts,
        seed=seed,
        iterations=iterations,
        decimal=decimal,
        encoding=encoding,
        **{key: values.numbers(f"--{key}", text) for key, text in given.items()},
    )
    if picture:
        result.plot(picture)
    if as_json:
        fields = ("alpha", "params", "x0", "loss", "converged", "values", "errors", "notes")
        values.print_json({key: getattr(result, key) for key in fields})
    else:
        print(result)
