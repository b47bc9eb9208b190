"""Seeded random mpi4py programs, which know nothing of spca-mpi. Rank 0 prints what every rank has received.

All values are small whole numbers, so that no order of summing rounds.
"""

import json
import random
import sys

import numpy as np
from mpi4py import MPI

TYPES = {"d": MPI.DOUBLE, "f": MPI.FLOAT, "i": MPI.INT, "l": MPI.LONG, "D": MPI.DOUBLE_COMPLEX}


class Program:
    """`plan` draws alike on all ranks of `comm`. The data come from the global generators, which each rank seeds."""

    def __init__(self, comm, seed, depth=0):
        self.comm, self.rank, self.size = comm, comm.Get_rank(), comm.size
        self.plan, self.depth = random.Random(seed), depth

    def run(self, length):
        moves = [getattr(self, name) for name in sorted(vars(Program)) if name.startswith("try_")]
        log = []
        for _ in range(length):
            self.code, self.count = self.plan.choice(list(TYPES)), self.plan.choice([0, 1, 2, 5, 9000])
            self.root = self.plan.randrange(self.size)
            move = self.plan.choice(moves)
            log.append([move.__name__, summary(move())])
        return log

    def data(self, count=None):
        return np.random.randint(-3, 4, self.count if count is None else count).astype(self.code)

    def specs(self, *arrays):
        datatype = self.plan.choice([None, TYPES[self.code], self.code])
        return [[array, datatype] if datatype else array for array in arrays]

    def call(self, name, *arguments, **named):
        style = self.plan.choice(["block", "wait", "test"])
        if style == "block":
            return getattr(self.comm, name)(*arguments, **named)
        request = getattr(self.comm, "I" + name.lower())(*arguments, **named)
        while not (request.Wait() if style == "wait" else request.Test()):
            pass

    def operation(self):
        integers = [MPI.BAND, MPI.BOR, MPI.BXOR] + [MPI.LAND, MPI.LOR] * (self.size > 1) if self.code in "il" else []
        ordered = [MPI.MAX, MPI.MIN] if self.code != "D" else []
        return self.plan.choice([MPI.SUM, MPI.PROD, *ordered, *integers])

    def blocks(self):
        """A buffer with gaps between its blocks, its description, and the counts."""
        counts = [self.plan.randrange(4) for _ in range(self.size)]
        starts = [5 * rank for rank in range(self.size)][:: self.plan.choice([1, -1])]
        whole, kind = self.data(5 * self.size), TYPES[self.code]
        forms = [[whole, counts, starts, kind], [whole, (counts, starts), kind], [whole, np.array(counts)]]
        return whole, self.plan.choice([*forms, [whole, counts, kind]]), counts

    def try_broadcast(self):
        buffer = self.data()
        self.call("Bcast", *self.specs(buffer), root=self.root)
        self.call("Barrier")
        return buffer

    def try_reductions(self):
        name, op = self.plan.choice(["Allreduce", "Reduce", "Scan", "Exscan"]), self.operation()
        in_place = self.plan.random() < 0.5 and (name != "Reduce" or self.rank == self.root)
        own, total = self.data(), self.data()
        if name in ("Scan", "Exscan") and op in (MPI.LAND, MPI.LOR):
            own, total = (own != 0).astype(self.code), (total != 0).astype(self.code)
        sent, received = self.specs(own, total)
        root = {"root": self.root} if name == "Reduce" else {}
        self.call(name, MPI.IN_PLACE if in_place else sent, received, op=op, **root)
        return None if name == "Exscan" and not self.rank else total

    def try_sums_dealt_out(self):
        counts = [self.plan.randrange(1, 4) for _ in range(self.size)]
        uneven, even = self.data(counts[self.rank]), self.data(2 * self.size)
        self.call("Reduce_scatter", self.data(sum(counts)), uneven, counts)
        self.call("Reduce_scatter_block", MPI.IN_PLACE, self.plan.choice([even, [even, 2, TYPES[self.code]]]))
        return uneven, even[:2]

    def try_equal_blocks(self):
        name = self.plan.choice(["Gather", "Scatter", "Allgather", "Alltoall"])
        whole, own = self.data(self.count * self.size), self.data(self.count * (self.size if name == "Alltoall" else 1))
        is_rooted = name in ("Gather", "Scatter")
        has_whole = not is_rooted or self.rank == self.root
        ends = [MPI.IN_PLACE if self.plan.random() < 0.4 and has_whole else own, whole if has_whole else None]
        self.call(name, *(ends[::-1] if name == "Scatter" else ends), *([self.root] if is_rooted else []))
        return own, whole

    def try_uneven_blocks(self):
        name = self.plan.choice(["Gatherv", "Scatterv", "Allgatherv"])
        whole, spec, counts = self.blocks()
        own, has_whole = self.data(counts[self.rank]), name == "Allgatherv" or self.rank == self.root
        ends = [MPI.IN_PLACE if self.plan.random() < 0.4 and has_whole else own, spec if has_whole else None]
        self.call(name, *(ends[::-1] if name == "Scatterv" else ends), *([] if name == "Allgatherv" else [self.root]))
        return own, whole

    def try_uneven_all_to_all(self):
        counts = np.array([[self.plan.randrange(3) for _ in range(self.size)] for _ in range(self.size)])
        received = self.data(counts[:, self.rank].sum())
        self.call(
            "Alltoallv", [self.data(counts[self.rank].sum()), counts[self.rank]], [received, counts[:, self.rank]]
        )
        return received

    def try_objects(self):
        comm, root, value = self.comm, self.root, {"rank": self.rank, "data": self.data(3), "draw": random.random()}
        each = [[self.rank] * rank for rank in range(self.size)]
        moved = [
            comm.bcast(value, root),
            comm.gather(value, root=root),
            comm.allgather(value),
            comm.alltoall(iter(each)),
        ]
        return *moved, comm.scatter(each if self.rank == root else None, root), comm.barrier()

    def try_object_reductions(self):
        comm, pair = self.comm, (random.randrange(3), self.rank)
        sums = [comm.allreduce(random.random()), comm.reduce([self.rank], root=self.root), comm.allreduce(self.data())]
        scans = [comm.scan(str(self.rank)), comm.exscan(self.rank + 1, MPI.PROD)]
        return *sums, *scans, comm.allreduce(pair, op=MPI.MAXLOC), comm.allreduce(pair, op=MPI.MINLOC)

    def try_an_operation_of_ones_own(self):
        def larger_in_size(left, right, datatype):
            first, second = np.frombuffer(left), np.frombuffer(right)
            second[:] = np.where(np.abs(first) >= np.abs(second), first, second)

        op, found = MPI.Op.Create(larger_in_size, commute=False), np.empty(4)
        self.comm.Allreduce(np.random.randn(4), found, op)
        op.Free()
        return found

    def try_a_ring(self):
        right, left = (self.rank + 1) % self.size, (self.rank - 1) % self.size
        first, second, third, status = self.data(self.count + 2), self.data(), self.data(), MPI.Status()
        self.comm.Sendrecv(self.data(), right, 3, first, left, MPI.ANY_TAG, status)
        self.comm.Sendrecv_replace(second, dest=left, source=right)
        requests = [self.comm.Irecv(third, left, tag=8), self.comm.Issend(self.data(), right, tag=8)]
        statuses = [MPI.Status(), MPI.Status()]
        MPI.Request.Waitall(requests, statuses)
        seen = [status.Get_source(), status.tag, status.Get_count(TYPES[self.code]), statuses[0].source]
        return first, second, third, seen, self.comm.sendrecv(self.rank, right, source=left), list(map(bool, requests))

    def try_tags_out_of_order(self):
        right, left = (self.rank + 1) % self.size, (self.rank - 1) % self.size
        sends = [self.comm.isend((tag, turn), right, tag) for turn, tag in enumerate([1, 2, 1, 2])]
        received = [self.comm.recv(source=left, tag=2), self.comm.recv(source=left)]
        receives = [self.comm.irecv(source=left, tag=tag) for tag in (2, 1)]
        received += sorted(MPI.Request.waitany(receives) for _ in range(2))
        return received, MPI.Request.waitall(sends), MPI.Request.Waitany(receives) == MPI.UNDEFINED

    def try_wildcards(self):
        found, status = [], MPI.Status()
        if self.rank != self.root:
            self.comm.Send(self.data(self.rank + 1), self.root, tag=self.rank + 10)
        for _ in range(self.size - 1 if self.rank == self.root else 0):
            while not self.comm.Iprobe(MPI.ANY_SOURCE, MPI.ANY_TAG, status):
                pass
            buffer = np.empty(status.Get_count(TYPES[self.code]), self.code)
            self.comm.Recv(buffer, status.source, status.tag)
            found.append((status.source, status.tag, buffer))
        self.comm.Barrier()
        return sorted(found, key=lambda message: message[0])

    def try_splitting(self):
        colours = [self.plan.choice([0, 1, MPI.UNDEFINED]) for _ in range(self.size)]
        twin = self.comm.Dup()
        part = twin.Split(colours[self.rank], -self.rank)
        twin.Free()
        return bool(twin), twin == MPI.COMM_NULL, self.within(part)

    def try_a_group(self):
        group = self.comm.Get_group().Incl(self.plan.sample(range(self.size), self.plan.randint(1, self.size)))
        if self.plan.random() < 0.5:
            return self.within(self.comm.Create(group))
        return self.within(self.comm.Create_group(group) if group.rank != MPI.UNDEFINED else MPI.COMM_NULL)

    def try_a_grid(self):
        dims = MPI.Compute_dims(self.size, 2)
        grid = self.comm.Create_cart(dims, periods=[True, False])
        found = [dims, grid.coords, grid.Get_topo(), grid.Get_cart_rank([-1, 0])]
        for axis in range(2):
            source, dest = grid.Shift(axis, 1)
            found += [source == MPI.PROC_NULL or source, grid.sendrecv(self.rank, dest, source=source)]
        row = grid.Sub([False, True])
        grid.Free()
        return found, row.dims, self.within(row)

    def within(self, comm):
        seed = self.plan.random()
        if comm == MPI.COMM_NULL:
            return None
        log = [comm.rank, comm.size, Program(comm, seed, self.depth + 1).run(3 if self.depth < 2 else 0)]
        comm.Free()
        return log


def summary(value):
    if isinstance(value, np.ndarray):
        return f"{value.dtype} {value.shape} {(value + 0) @ np.arange(1, value.size + 1) + 0}"
    if isinstance(value, dict):
        return summary(list(value.items()))
    return [summary(item) for item in value] if isinstance(value, list | tuple) else value


if __name__ == "__main__":
    world, seed = MPI.COMM_WORLD, int(sys.argv[1])
    np.random.seed(seed + world.rank)
    random.seed(seed + world.rank)
    logs = world.gather(json.dumps(Program(world, seed).run(int(sys.argv[2]))))
    for log in logs or ():
        print(log)
