from hon_gpu.model.tally import Tally


class Tours(Tally):
    pass
