"""How traces relate to a stimulus or behaviour: pure functions on arrays."""

from zclust.responses.averages import EventAverage, event_averages
from zclust.responses.correlation import LaggedCorrelation, lagged_correlation
from zclust.responses.events import Event, events_from_column
from zclust.responses.measures import RESPONSE_MEASURES, EventResponses, event_responses
from zclust.responses.spontaneous import TRANSIENT_MEASURES, Transients, transients

__all__ = [
    "RESPONSE_MEASURES",
    "TRANSIENT_MEASURES",
    "Event",
    "EventAverage",
    "EventResponses",
    "LaggedCorrelation",
    "Transients",
    "event_averages",
    "event_responses",
    "events_from_column",
    "lagged_correlation",
    "transients",
]
