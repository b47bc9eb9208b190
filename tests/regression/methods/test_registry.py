import pytest

from spca_mpi import lasso
from spca_mpi.regression import methods
from spca_mpi.regression.methods.base import LassoMethod
from spca_mpi.regression.methods.registry import METHODS
from spca_mpi.regression.methods.stela import Stela

from support import problem, serial_stela


def test_every_method_is_in_a_module_of_its_name_that_the_registry_imports():
    assert sorted(methods.names()) == sorted(METHODS)


def test_a_class_statement_registers_a_method():
    class Timid(Stela, name="timid"):
        def update(self, gamma):
            return super().update(0.01)

    try:
        assert lasso(*problem(), method="timid", max_iter=3).x == pytest.approx(serial_stela(*problem(), 3, 0.01))
    finally:
        del LassoMethod.by_name["timid"]
