"""The one place that chooses a torch device."""

import torch

from hon_gpu.errors import InputError

DeviceLike = str | torch.device


def resolve_device(device: DeviceLike) -> torch.device:
    """Turn "auto", "cpu", "cuda", "cuda:N" or any `torch.device` into a device that works."""
    if device == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        chosen = torch.device(device)
    except (RuntimeError, TypeError) as error:
        raise InputError(f"device must be 'auto', 'cpu', 'cuda' or 'cuda:N', not {device!r}") from error
    if chosen.type == "cuda" and not torch.cuda.is_available():
        raise InputError("device 'cuda' cannot be used: torch finds no GPU")
    return chosen
