"""Rolling calls beside first-to-accept rules, over simulated weeks."""

from benchmarks.tables import heading, row
from slotcall.testing.simulation import playing
from slotcall.testing.simulation.world import Assumptions

RUNS = playing.Runs(runs=3, seed=100)
HABITS = {
    "The usual habits": Assumptions(),
    "Harder habits": Assumptions(opens=0.35, available=0.2, keeps=0.3, cancel=0.3),
}
COLUMNS = (
    "refilled",
    "at under a day's notice",
    "priority × days",
    "messages per patient helped",
    "most asked in a week",
    "unsuitable times",
)


def main() -> None:
    for name, assumed in HABITS.items():
        result = playing.compare(assumed, RUNS)
        heading(name, "policy", *COLUMNS)
        for each in result.policies:
            row(
                each.policy,
                f"{each.refilled:.0%}",
                f"{each.refilled_at_short_notice:.0%}",
                f"{each.priority_days:,.0f}",
                f"{each.messages_per_patient_helped:.1f}",
                each.most_asked_in_a_week,
                each.unsuitable_times,
            )


if __name__ == "__main__":
    main()
