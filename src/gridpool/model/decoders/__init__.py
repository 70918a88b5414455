"""Decoders: from readings to calls."""

from gridpool.model.decoders.decoding import decode
from gridpool.model.decoders.definite import Definite
from gridpool.model.decoders.local import Comp, Paper, Retest, Suspects
from gridpool.model.decoders.posterior import Posterior

__all__ = ["Comp", "Definite", "Paper", "Posterior", "Retest", "Suspects", "decode"]
