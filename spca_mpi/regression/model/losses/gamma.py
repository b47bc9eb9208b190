"""Half the Gamma deviance of the mean m = eᶻ: ℓ = b/m − 1 − log(b/m), which is Tweedie's for the power 2."""

from spca_mpi.regression.model.losses.tweedie import Tweedie


class Gamma(Tweedie, name="gamma"):
    option = None

    def __init__(self) -> None:
        super().__init__(2.0)
