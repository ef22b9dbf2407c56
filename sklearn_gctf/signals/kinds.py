"""Every kind of signal. One that is listed here is tried, ranked, folded in, explained, reported and saved."""

from sklearn_gctf.signals.base import Signal
from sklearn_gctf.signals.boxes.boosting import Boosting
from sklearn_gctf.signals.boxes.kernel_ridge import KernelRidge
from sklearn_gctf.signals.events.faded import Faded
from sklearn_gctf.signals.events.recurrence import Recurrence
from sklearn_gctf.signals.events.sequels import Sequel
from sklearn_gctf.signals.factors.signal import FactorSignal
from sklearn_gctf.signals.facts.signal import Rules
from sklearn_gctf.signals.loops import Loops
from sklearn_gctf.signals.ordered.nearby import Nearby
from sklearn_gctf.signals.ordered.smooth import Smooth
from sklearn_gctf.signals.paths.degrees import Degrees
from sklearn_gctf.signals.paths.graphs import GraphPath
from sklearn_gctf.signals.paths.lists import Ease, Filter
from sklearn_gctf.signals.paths.sides import SidePath
from sklearn_gctf.signals.popularity import Popularity
from sklearn_gctf.signals.reverse import Reverse

SIGNALS: list[type[Signal]] = [
    FactorSignal,
    Popularity,
    Degrees,
    Loops,
    Reverse,
    GraphPath,
    Filter,
    Ease,
    SidePath,
    Rules,
    KernelRidge,
    Boosting,
    Faded,
    Sequel,
    Recurrence,
    Nearby,
    Smooth,
]
