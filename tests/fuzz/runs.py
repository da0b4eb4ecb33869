"""How long a fuzz test runs. `make fuzz` sets STREAMPROC_FUZZ_RUNS, the number of seeds for each test."""

import os
import random

_RUNS = os.environ.get("STREAMPROC_FUZZ_RUNS")  # Read now, since a fixture clears such variables.


def generators(usual):
    """A generator for each seed. pytest shows the last seed beside a failure."""
    for seed in range(int(_RUNS or usual)):
        print(f"\rseed {seed}", end="")
        yield random.Random(seed)


def mutated(generator, text, alphabet, most=2):
    """With up to `most` short stretches replaced by pieces of the alphabet. For text or bytes."""
    for _ in range(generator.randint(0, most)):
        place = generator.randint(0, len(text))
        pieces = text[:0].join(generator.choices(alphabet, k=generator.randrange(3)))
        text = text[:place] + pieces + text[place + generator.randrange(3) :]
    return text
