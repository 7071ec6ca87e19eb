"""The clinic in SimPy, written from the rules alone. It shares no code with the engine.

A day is a list with an entry for each patient: when they arrive, and how long each step takes.
The entry is None for a no-show. Both models return each patient's (ready, start, end) by step.
"""

import simpy


def plain_day(problem, day):
    """SimPy's own first-come queues: the usual model, for times that never tie."""
    env = simpy.Environment()
    resources = {name: simpy.Resource(env, count) for name, count in problem.resources.items()}

    def visit(patient, arrives, durations, log):
        yield env.timeout(arrives)
        for step, duration in zip(problem.pathways[patient.pathway], durations, strict=True):
            ready = env.now
            with resources[step.resource].request() as turn:
                yield turn
                log.append((ready, env.now, env.now + duration))
                yield env.timeout(duration)

    return _run(env, problem, day, visit)


def full_day(problem, day):
    """With compatible rooms, surgeons and blocking. Times must be whole numbers."""
    env = simpy.Environment()
    free, waiting = dict(problem.resources), []

    def call_patients(_event):
        while called := next(filter(None, map(offer, sorted(waiting))), None):
            entry, room = called
            *_, surgeon, held, turn = entry
            waiting.remove(entry)
            change(-1, room, surgeon)
            change(+1, held)
            turn.succeed(room)

    def offer(entry):
        _, _, step, surgeon, _, _ = entry
        rooms = [name for name in (step.resource, *step.alternatives) if free[name]]
        return (entry, rooms[0]) if rooms and (surgeon is None or free[surgeon]) else None

    def change(by, *names):
        for name in filter(None, names):
            free[name] += by

    def look_again():
        # A quarter of a unit later, when everything else at this moment has happened.
        env.timeout(0.25).callbacks.append(call_patients)

    def visit(patient, arrives, durations, log):
        yield env.timeout(arrives)
        steps, held = problem.pathways[patient.pathway], None
        for number, (step, duration) in enumerate(zip(steps, durations, strict=True), start=1):
            ready, turn = env.now, env.event()
            surgeon = patient.surgeon if step.needs_surgeon else None
            waiting.append((ready, problem.patients.index(patient), step, surgeon, held, turn))
            look_again()
            room = yield turn
            log.append((ready, int(env.now), int(env.now) + duration))
            yield env.timeout(duration - 0.25)
            held = room if step.blocking and number < len(steps) else None
            change(+1, surgeon, None if held else room)
        look_again()

    return _run(env, problem, day, visit)


def _run(env, problem, day, visit):
    logs = [[] for _ in day]
    visits = [
        env.process(visit(patient, *entry, log))
        for patient, entry, log in zip(problem.patients, day, logs, strict=True)
        if entry
    ]
    env.run()
    if any(each.is_alive for each in visits):
        raise Deadlocked
    return logs


class Deadlocked(Exception):
    pass


def totals(logs):
    """The total wait, and when the last patient leaves."""
    steps = [step for log in logs for step in log]
    return sum(start - ready for ready, start, _ in steps), max((s[2] for s in steps), default=0)
