"""A session whose matrices may change in place."""

from collections.abc import Mapping
from typing import Any

from flcmo_fast.model.matrices.pattern import Pattern
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.prepare.load.matrices import FLAGS, load_matrices, new_matrices
from flcmo_fast.prepare.load.reader import Reader
from flcmo_fast.prepare.session import Session
from flcmo_fast.prepare.setup import Setup
from flcmo_fast.runtime.memory import MemoryLimit
from flcmo_fast.runtime.record import direct


class LoadableSession(Session):
    """`patterns` has one for each of C and G that the problem has, and may have one for W or A."""

    def __init__(
        self,
        problem: Problem,
        options: Options,
        patterns: Mapping[str, Pattern],
        like: Setup | None = None,
    ) -> None:
        self.patterns = patterns
        super().__init__(problem, options, like)

    def _lay_out(self, problem: Problem, options: Options, like: Setup | None) -> None:
        super()._lay_out(problem, options, like)
        store = self.setup.store
        assert store is not None
        with MemoryLimit(options.memory_limit):
            self.matrices = matrices = new_matrices(self.setup, store, self.data)
        parts = {"C": matrices.equations, "G": matrices.inequalities}
        self.readers = {
            name: Reader(name, pattern, parts.get(name, matrices.cost))
            for name, pattern in store.patterns.items()
        }
        self._unseen: set[str] = set()  # the matrices that `problem` does not show as they are

    def take_alike(
        self, given: Mapping[str, Any], d: object, h: object, q: object, b: object
    ) -> bool:
        """Like `take`, with matrices that have the layouts which the readers expect."""
        flags = 0
        for name, matrix in given.items():
            if name not in self.readers or not self.readers[name].read_alike(matrix):
                return False
            flags |= FLAGS[name]
        if not self.take(d, h, q, b):
            return False
        self._unseen.update(given)
        direct(load_matrices)(self.matrices, flags)
        return True

    def reload(self, problem: Problem, names: list[str]) -> bool:
        """Like `update`, with those matrices new too. False if one does not fit its pattern."""
        matrices = problem.matrices()
        for name in names:
            if not (name in self.readers and name in matrices):
                return False
            if not self.readers[name].read_checked(matrices[name]):
                return False
        self.current()
        direct(load_matrices)(self.matrices, sum(FLAGS[name] for name in names))
        self.update(problem)
        return True

    def expect(self, name: str, given: Any) -> None:
        """Ready `take_alike` for matrices like this one, and let go of the caller's W or A."""
        self.readers[name].expect(given)
        self._unseen.update({name} & {"W", "A"})

    def current(self) -> Problem:
        if self._unseen:
            assert self.setup.store is not None
            parts = {name: self.setup.store.parts[name] for name in self._unseen}
            given = {name: part.pattern.filled(part.values.copy()) for name, part in parts.items()}
            self.problem = self.problem.with_matrices(given)
            self._unseen.clear()
        return super().current()
