"""A ReLU network with one hidden layer, trained in the paper's constrained form."""

from flcmo_fast.network.model import Network
from flcmo_fast.network.training import train

__all__ = ["Network", "train"]
