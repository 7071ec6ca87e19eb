"""Random theatre days, drawn as in section VI.B of Zhang, Xie and Geng."""

import numpy as np

from slotcall.engines.theatre import Day, Moment, Plan, Schedule

SESSION = 480


def random_day(rooms: int, erratic_share: float, load: float, seed: int) -> Day:
    random = np.random.default_rng([rooms, round(erratic_share * 100), round(load * 100), seed])
    surgeries, work = [], 0.0
    while work < load * rooms * SESSION:
        mean = float(random.uniform(60, 300))
        work += mean
        surgeries.append(
            {
                "id": f"S{len(surgeries) + 1}",
                "mean_minutes": mean,
                "sd_minutes": mean * (0.5 if random.random() < erratic_share else 0.2),
                "waiting_cost": float(random.choice([2.5, 1.5, 1.5, 0.5])),
            }
        )
    return Day(rooms=rooms, session_minutes=SESSION, overtime_cost=1.5, surgeries=surgeries)


def with_real_rules(day: Day) -> Day:
    """With turnover, two surgeries a surgeon, and every fifth surgery limited to three rooms."""
    surgeries = [
        dict(surgery, surgeon=f"D{number // 2}", rooms=None if number % 5 else day.room_names[:3])
        for number, surgery in enumerate(day.surgeries)
    ]
    return Day(**dict(day, surgeries=surgeries, turnover_minutes=15))


def scheduled(day: Day, plan: Plan) -> Schedule:
    return Schedule(**dict(day), arrivals=plan.arrivals, planned_rooms=plan.planned_rooms)


def first_decision(day: Day, plan: Plan) -> Moment:
    """The day's hardest decision: its shortest opening surgery has just ended."""
    opening = [each for each in plan.forecast.surgeries if each.start.p90 < 1]
    done = min(opening, key=lambda each: each.end.p50)
    rooms = {each.id: each.likely_room for each in opening if each is not done}
    return Moment(
        **dict(scheduled(day, plan)),
        now_minute=done.end.p50,
        finished=[done.id],
        running=dict.fromkeys(rooms, 0),
        running_in=rooms,
    )
