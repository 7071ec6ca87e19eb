"""The agents again, written for clarity alone: slot by slot, and by trying everything."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise, permutations, product

MONDAY = datetime(2031, 3, 3, 8, tzinfo=UTC)


def at(day, minutes=0):
    return MONDAY + timedelta(days=day, minutes=minutes)


def price(rules, days, now, number, owner):
    def free(number, wanted):
        return sum(s.free and s.start >= now and wanted(s.owner) for s in days[number])

    def spare(number):
        return free(number, lambda name: number < groups[name].from_day)

    groups = {group.name: group for group in rules.groups}
    group = groups[owner]
    if number < group.from_day:
        return 0
    size = sum(slot.owner == owner for slot in days[number])
    room = free(number, lambda name: name == owner) + spare(number)
    late = 0
    if number > group.from_day:
        room += min(size / 2, spare(number - 1))
        late = (number - group.from_day) / (group.till_day - group.from_day)
    return group.beta * (late**rules.p1 + max(0, 1 - room / size)) ** rules.p2


def runs(day, request):
    """Every run of adjacent slots that the patient could come to."""
    for first in day:
        run = [first]
        while len(run) < request.slots:
            after = [s for s in day if (s.resource, s.start) == (first.resource, run[-1].end)]
            if not after:
                break
            run += after
        start, end = first.start, run[-1].end
        clashes = any(since < end and start < until for since, until in request.busy)
        in_time = request.now <= start and (request.due is None or end <= request.due)
        if len(run) == request.slots and all(s.free for s in run) and in_time and not clashes:
            yield run


def most_urgent(rules):
    urgent = [group for group in rules.groups if group.urgent and rules.urgent_first]
    return [group for group in urgent if group.till_day == min(each.till_day for each in urgent)]


def reserve(rules, days, own, request):
    """The days on which a group leaves a reserve, and whether this visit would cut into it."""
    first, till = most_urgent(rules), {group.name: group.till_day for group in rules.groups}
    if not first or own.till_day <= first[0].till_day:
        return [], False
    near = range(len(days))[min(group.from_day for group in first) : first[0].till_day + 1]
    names = [group.name for group in first]
    theirs = [slot for number in near for slot in days[number] if slot.owner in names]
    today = sum(slot.owner in names and slot.start >= request.now for slot in days[0])
    kept = int(len(theirs) / max(1, len(near)) / 2 + 1.5 * today)
    kept = min(kept, sum(slot.start >= request.now for slot in theirs))
    free = [
        s for n in near for s in days[n] if s.free and s.start >= request.now and n <= till[s.owner]
    ]
    return near, len(free) - request.slots < kept


def offers(rules, calendar, request):
    """{(resource, start, end, late): cost}"""
    dates = sorted({slot.day for slot in calendar if slot.day > request.today} | {request.today})
    days = [[slot for slot in calendar if slot.day == date] for date in dates]
    [own] = [group for group in rules.groups if group.name == request.group]
    near, tight = reserve(rules, days, own, request)
    found = costs(rules, days, own, request, near, closed=near if tight else [])
    if not found and request.due and any(request.due <= slot.end for slot in days[-1]):
        found = costs(rules, days, own, request, near, closed=[])
    mrc = rules.mrc if request.combination else 0 if own.urgent else rules.single_mrc
    limit = min(found.values(), default=0) + mrc * request.slots + 1e-9
    return {key: cost for key, cost in found.items() if cost <= limit}


def costs(rules, days, own, request, near, closed):
    def in_time(number, slot):
        if own in most_urgent(rules):
            return number
        return 0 if number in near else price(rules, days, request.now, number, slot.owner)

    till = {group.name: group.till_day for group in rules.groups}
    hurried = rules.urgent_first and own.urgent
    late_day, least_till = (1, own.till_day) if hurried else (1 / 8, max(till.values()))
    opens = own.from_day
    if request.due and not any(s.end <= request.due for day in days[opens:] for s in day):
        opens = 0
    in_window, overflow, last_resort = {}, {}, {}
    for number, day in enumerate(days):
        for run in runs([] if number in closed else day, request):
            key = run[0].resource, run[0].start, run[-1].end, number > own.till_day
            if number > own.till_day:
                cost = len(run) * (number - own.till_day) * late_day
                if all(till[slot.owner] >= least_till for slot in run):
                    overflow[key] = cost
                if all(slot.owner == own.name for slot in run):
                    last_resort[key] = cost
            elif number >= opens and all(number <= till[slot.owner] for slot in run):
                in_window[key] = sum(in_time(number, slot) for slot in run)
    return in_window or overflow or last_resort


def fits(chosen, gaps, order=()):
    least, most = timedelta(minutes=gaps.least_minutes), timedelta(minutes=gaps.most_minutes)
    return (
        len({offer.day for offer in chosen}) == 1
        and all(chosen[a].start < chosen[b].start for a, b in order)
        and any(
            all(least <= b.start - a.end <= most for a, b in pairwise(sequence))
            for sequence in permutations(chosen)
        )
    )


def combinations(offers, gaps, order=()):
    return [chosen for chosen in product(*offers) if fits(chosen, gaps, order)]
