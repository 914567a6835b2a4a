"""Open a saved model or route choice."""

from typing import Any

from hon_gpu.errors import InputError
from hon_gpu.model.multi_order import MultiOrderModel
from hon_gpu.model.packing import unpack_fitted
from hon_gpu.model.storage_file import reading
from hon_gpu.support.device import DeviceLike, Placement
from hon_gpu.support.files import PathLike


def load(path: PathLike, *, device: DeviceLike = "auto") -> Any:
    """Read a model or a route choice that its `save` or `hon-gpu fit` wrote, with this or any earlier release.

    The file holds no code, and its whole structure is checked. One that is cut off, damaged or from a newer
    release is an `InputError`.

    >>> import hon_gpu as hon, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     hon.fit(hon.Paths.from_sequences([["a", "b", "c"]]), max_order=2).save(f"{folder}/city.hon")
    ...     load(f"{folder}/city.hon", device="cpu").max_order
    2
    """
    placement = Placement.of(device)  # A wrong device is refused before the long read.
    with reading(path) as (header, arrays):
        if header.get("kind") != "route_choice":
            return MultiOrderModel(unpack_fitted(header, arrays)).to(device)
        # Imported here, so that a model opens without Numba.
        from hon_gpu.routing.choice.route_choice import RouteChoice
        from hon_gpu.routing.choice.storage import unpack_choice

        return RouteChoice(unpack_choice(header, arrays, placement))


def load_model(path: PathLike, *, device: DeviceLike) -> MultiOrderModel:
    if not isinstance(saved := load(path, device=device), MultiOrderModel):
        raise InputError(f"{path} holds a route choice, but this needs a model; save one with `hon-gpu fit`")
    return saved
