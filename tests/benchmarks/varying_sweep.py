"""Time-varying systems and gains against their oracles: python -m tests.benchmarks.varying_sweep [COUNT [FAMILY ...]].

It fails on a wrong answer, or if more than 2 % of the well-conditioned cases get a warning.
"""

import sys

import numpy as np

from tests.support import varying_families as families

JUDGES = {family.__name__: lambda rng, family=family: families.judged(family(rng)) for family in families.FAMILIES}
JUDGES["gain"] = families.judged_gain


def main(count=30, *names):
    print("| Family | Cases | Wrong | With a warning | Largest true error / stated error |\n|" + "---|" * 5)
    wrong, unsure = 0, []
    for index, (name, judge) in enumerate(JUDGES.items()):
        if names and name not in names:
            continue
        verdicts = [judge(np.random.default_rng([index, seed])) for seed in range(int(count))]
        faults = [(seed, verdict.fault) for seed, verdict in enumerate(verdicts) if verdict.fault]
        warned, share = [verdict.is_unsure for verdict in verdicts], max(verdict.share for verdict in verdicts)
        print(
            f"| {name} | {len(verdicts)} | {len(faults)} | {sum(warned)} | {f'{share:.2g}' if share else ''} |",
            flush=True,
        )
        for seed, fault in faults:
            print(f"  seed {seed}: {fault}")
        wrong += len(faults)
        unsure += warned * (name not in [family.__name__ for family in families.ILL_CONDITIONED])
    return bool(wrong or sum(unsure) > 0.02 * len(unsure))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
