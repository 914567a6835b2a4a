"""`hon-gpu fit`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hon_gpu.cli.console import print_table, say
from hon_gpu.cli.options import DEFAULT_ORDER, Device, Scheduler, named_inputs
from hon_gpu.cli.reading import Reading, with_reading
from hon_gpu.errors import InputError
from hon_gpu.support.files import atomic_file, locked, reserved_file
from hon_gpu.support.flags import with_flags
from hon_gpu.support.inputs import Version, version_of

if TYPE_CHECKING:
    from hon_gpu.core.network import Network
    from hon_gpu.model.multi_order import MultiOrderModel


@with_reading
def fit(
    reading: Reading,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Where to save the model, such as city.hon.")] = None,
    max_order: Annotated[
        int | None, typer.Option(metavar="K", help="The most nodes that a state remembers: 5, or as in --add-to.")
    ] = None,
    add_to: Annotated[
        Path | None, typer.Option(metavar="MODEL", help="Add the trips to this saved model, in place unless --out.")
    ] = None,
    device: Device = "auto",
    scheduler: Scheduler = None,
) -> None:
    """Count trips into a model, a chunk at a time, and save it for predict and flows."""
    target = out or add_to
    if target is None:
        raise InputError("say where to save the model, as with --out city.hon")
    with reserved_file(target, named_inputs(reading)):
        from hon_gpu.model.fit import fit as fit_model
        from hon_gpu.support.cluster import connect
        from hon_gpu.workflows.saved import load_model

        loaded = None if add_to is None else version_of(add_to)
        in_place = add_to is not None and os.path.realpath(add_to) == os.path.realpath(target)
        saved = None if add_to is None else load_model(add_to, device="cpu")
        network, options = reading.load_network(), reading.options
        if saved is not None:
            _check_addition(saved, max_order, network)
            max_order, network, options = saved.max_order, network or saved.network, options_at_level(saved, reading)
        with connect(scheduler) as client:
            order = DEFAULT_ORDER if max_order is None else max_order
            new = fit_model(
                reading.files, max_order=order, network=network, device=device, read_options=options, client=client
            )
    if saved is not None and in_place:
        model = _add_in_place(new, saved, loaded, target)
    else:
        model = new if saved is None else saved.merge(new)
        model.save(target)
    say(with_flags(str(new.account)))
    _print_layers(model)
    added = "" if saved is None else f", {new.num_trips:,.12g} of them new"
    say(f"\nSaved to {target}: {model.num_trips:,.12g} trips{added}")


def _add_in_place(
    new: "MultiOrderModel", saved: "MultiOrderModel", loaded: Version | None, file: Path
) -> "MultiOrderModel":
    """Runs count their trips side by side, and then take turns to add them to what the file holds by that time."""
    from hon_gpu.workflows.saved import load_model

    with locked(file.resolve().parent), atomic_file(file) as partial:
        if (current := version_of(file)) != loaded:
            saved = load_model(file, device="cpu")
        model = saved.merge(new)
        model.save(partial)
        if version_of(file) != current:
            raise InputError(f"another program changed {file} meanwhile, so no trips were added; run this again")
    return model


def options_at_level(model: "MultiOrderModel", reading: Reading) -> dict[str, Any]:
    """The readers' options for trips that are to meet this model. A network would turn their links into nodes."""
    return {"level": "links", **reading.options} if model.level == "links" else reading.options


def _check_addition(saved: "MultiOrderModel", max_order: int | None, network: "Network | None") -> None:
    from hon_gpu.model.merge import shared_network
    from hon_gpu.model.multi_order import fitted

    fitted(saved).require_trips("--add-to")
    if max_order not in (None, saved.max_order):
        raise InputError(f"--max-order is {max_order}, but the saved model has {saved.max_order}; leave it out")
    shared_network([saved.network, network])


def _print_layers(model: "MultiOrderModel") -> None:
    import pandas as pd

    layers = [model.layer(order) for order in range(1, model.max_order + 1)]
    rows = [(layer.order, layer.num_states, layer.num_edges) for layer in layers]
    table = pd.DataFrame(rows, columns=["Order", "States", "Edges"])
    print_table(f"Layers over {len(model.node_ids):,} {model.level}", table, {"States": ",", "Edges": ","})
