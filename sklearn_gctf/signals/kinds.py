"""Every kind of signal. One that is listed here is tried, ranked, folded in, explained, reported and saved."""

from sklearn_gctf.signals.base import Signal
from sklearn_gctf.signals.factors.signal import FactorSignal
from sklearn_gctf.signals.popularity import Popularity

SIGNALS: list[type[Signal]] = [
    FactorSignal,
    Popularity,
]
