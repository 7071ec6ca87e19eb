"""Forecast the rest of a day."""

import time

from slotcall.engines.theatre.lists import advice as lists
from slotcall.engines.theatre.moment import Moment
from slotcall.engines.theatre.options import DispatchOptions, Policy
from slotcall.engines.theatre.playback import play_first_come
from slotcall.engines.theatre.result import Forecast
from slotcall.engines.theatre.sampling import Stream
from slotcall.engines.theatre.situation import Situation
from slotcall.engines.theatre.summary import describe
from slotcall.engines.theatre.tally import played


def forecast(moment: Moment, options: DispatchOptions) -> Forecast:
    if options.policy is Policy.LISTS:
        return lists.forecast(moment, options)
    began = time.perf_counter()
    situation = Situation.at(moment)
    theatre = situation.static() if options.policy is Policy.STATIC else situation.theatre
    play = situation.sample(options.scenarios, options.seed, Stream.FORECAST)
    play_first_come(theatre, play)
    return describe(moment, moment.arrivals, situation.surgeries, played(theatre, play), began)
