from hon_gpu.model.tally import Tally


class RouteSample(Tally):
    pass
