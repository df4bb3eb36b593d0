"""Check structured plants: python -m tests.benchmarks.plant_sweep [COUNT] [SEED] [FAMILY or QUESTION ...].

The questions are those about one equation; with the word `switched` among the names, those about switching; and
with `jumps`, those about jumps.
"""

import sys

from tests.support import jumping_plants, plant_questions, switched_plants
from tests.support.plant_questions import FAMILIES, verdict


def _chosen(functions, names):
    return [function for function in functions if function.__name__ in names] or functions


def main(count=10, first=0, names=()):
    print("| Question | asked | wrong | unsure | slowest |\n" + "|---" * 5 + "|")
    cases = [(family, seed) for family in _chosen(FAMILIES, names) for seed in range(first, first + count)]
    is_wrong, notes = False, []
    topic = switched_plants if "switched" in names else jumping_plants if "jumps" in names else plant_questions
    for question in _chosen(topic.QUESTIONS, names):
        faults, warnings, seconds = zip(*(verdict(question, *case) for case in cases), strict=True)
        wrong, unsure = (sum(map(bool, column)) for column in (faults, warnings))
        print(f"| {question.__name__} | {len(cases)} | {wrong} | {unsure} | {max(seconds):.1f} s |", flush=True)
        for (family, seed), fault, warning in zip(cases, faults, warnings, strict=True):
            if fault or warning:
                said = f"WRONG: {fault}" if fault else warning[:130]
                notes.append(f"{question.__name__}, {family.__name__}, seed {seed}: {said}")
        is_wrong |= bool(wrong)
    print(*notes, sep="\n")
    return is_wrong


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3]), names=sys.argv[3:]))
