"""The warning of an estimator whose solve did not converge."""

from collections.abc import Iterator
from typing import TypeVar

from sklearn import exceptions

from flcmo_fast.api.dispatch import warning_as
from flcmo_fast.model.result import ConvergenceWarning as OurWarning

Item = TypeVar("Item")


class ConvergenceWarning(OurWarning, exceptions.ConvergenceWarning):
    """A filter for either ours or scikit-learn's catches it."""


def with_both_warnings(solves: Iterator[Item]) -> Iterator[Item]:
    """The same items. What the caller does between two of them warns as it always does."""
    while True:
        with warning_as(ConvergenceWarning):
            try:
                item = next(solves)
            except StopIteration:
                return
        yield item
