"""Where the traffic on a counted communicator is booked."""

from collections.abc import Iterator
from contextlib import contextmanager

from spca_mpi.comm.ledger import Delivery, Ledger, Traffic


class Meter:
    """One rank's, for a `measure` block. It books in that block's ledger, and in those of the solves going on in it.

    A block within another has the `outer` one's meter, and books there too.
    """

    def __init__(self, ledger: Ledger, outer: "Meter | None") -> None:
        self.ledgers, self.outer, ledger.is_metered = [ledger], outer, True
        self.step: str | None = None  #: the user's name for what goes on. Without one, a call goes by its own

    def count(
        self,
        call: str,
        traffic: Traffic | None,
        stay: tuple[float, float],
        delivery: Delivery | None = None,
        booked_in: Ledger | None = None,
    ) -> None:
        """Without `traffic`, the call has only waited. A solver's own exchanges come `booked_in` its ledger."""
        step = self.step or call
        for ledger in self.ledgers:
            if ledger is not booked_in:
                ledger.record(step, traffic, stay, True, delivery)
        if self.outer:
            self.outer.count(step, traffic, stay, delivery)

    def cannot_count(self, what: str) -> None:
        for ledger in self.ledgers:
            ledger.uncounted.add(what)
        if self.outer:
            self.outer.cannot_count(what)

    @contextmanager
    def also_booking_in(self, ledger: Ledger) -> Iterator[None]:
        ledger.is_metered = True
        self.ledgers.append(ledger)
        try:
            yield
        finally:
            self.ledgers.remove(ledger)
