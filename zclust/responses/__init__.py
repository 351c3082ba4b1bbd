"""How traces relate to a stimulus or behaviour: pure functions on arrays."""

from zclust.responses.averages import EventAverage, event_averages
from zclust.responses.correlation import LaggedCorrelation, lagged_correlation
from zclust.responses.events import Event, events_from_column

__all__ = [
    "Event",
    "EventAverage",
    "LaggedCorrelation",
    "event_averages",
    "events_from_column",
    "lagged_correlation",
]
