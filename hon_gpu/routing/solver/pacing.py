"""Where the passes over one graph run under "auto". The passes themselves are the trials, so none is made twice."""

from collections import defaultdict

import torch

from hon_gpu.support.device import CPU

_SHORTEST_PASS = 0.02
"""Launching a pass takes a GPU about this many seconds, however little it has to do."""
_WORTH_MOVING = 2.0
"""Loading CuPy and laying a graph out take about as long as this much work, by the estimates."""
_TRIAL_PASSES = 3


class Pacing:
    """All `seconds` are estimates for this machine's CPU."""

    def __init__(self) -> None:
        self.on_gpu = self.given_up = False
        self._spent = 0.0
        self._paces: dict[bool, list[float]] = defaultdict(list)

    def wants_gpu(self, seconds: float) -> bool:
        """A fit or an equilibrium makes many passes, none of which would be worth the move alone."""
        if self.given_up or seconds < _SHORTEST_PASS:
            return False
        self._spent += seconds
        self.on_gpu = self._spent >= _WORTH_MOVING
        return self.on_gpu

    def gpu_is_slower(self, device: torch.device, seconds: float, taken: float) -> bool:
        """Note what a pass has taken. Each device is judged by its best, since first passes also load and arrange."""
        if seconds < _SHORTEST_PASS or len(self._paces[True]) == _TRIAL_PASSES:
            return False
        self._paces[device != CPU].append(taken / seconds)
        return len(self._paces[True]) == _TRIAL_PASSES and min(self._paces[True]) > min(self._paces[False], default=1)

    def give_up(self) -> None:
        self.on_gpu, self.given_up = False, True
