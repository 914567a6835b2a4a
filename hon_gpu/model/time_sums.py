from hon_gpu.model.tally import Tally


class TimeSums(Tally):
    pass
