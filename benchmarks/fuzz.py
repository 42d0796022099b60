"""Feed damaged requests to the server's decoder, and fit what it accepts.

Any other error is raised.
"""

import argparse
import random
import struct
import warnings
from collections import Counter

import numpy as np

from lotfit.fitting import fit_here
from lotfit.runtime.device import find_devices
from lotfit.spec.options import DECLARED
from lotfit_service.server.batches import decode
from lotfit_service.server.refusals import Refusal
from lotfit_service.server.settings import Settings
from lotfit_service.v1 import lotfit_pb2 as pb

ODD = [0.0, -0.0, -1.0, 0.5, 1.0, 2.0, 50.0, 5e-324, 1e-300, 1e15, 1e300, 1.7e308, np.inf, np.nan]


def sound_request(chance: random.Random) -> pb.FitRequest:
    def number() -> float:
        return chance.choice(ODD) if chance.random() < 0.1 else chance.uniform(1, 99)

    def numbers(n: int) -> list[float]:
        return [number() for _ in range(n)]

    request = pb.FitRequest()
    for name in chance.sample(list(DECLARED), chance.randrange(4)):
        field = pb.Options.DESCRIPTOR.fields_by_name[name]
        if field.is_repeated:
            getattr(request.options, name).extend(numbers(chance.choice([1, 1, 2, 101])))
        elif field.type == field.TYPE_DOUBLE:
            setattr(request.options, name, chance.choice([number(), chance.random()]))
        else:
            setattr(
                request.options, name, chance.randrange(2 if field.type == field.TYPE_BOOL else 7)
            )
    sizes = [chance.randrange(9) for _ in range(chance.randrange(5))]
    if chance.random() < 0.5:
        for size in sizes:
            lot = request.lots.add(
                lot="é", failure_times=numbers(size), suspension_times=numbers(1)
            )
            for _ in range(chance.randrange(3)):
                count = chance.choice([0, 1, 7, -1, 10**9, 2**63 - 1])
                lot.rows.add(
                    time=number(), status=chance.randrange(6), count=count, time_upper=number()
                )
        return request
    request.packed.sizes = struct.pack(f"<{len(sizes)}I", *sizes)
    request.packed.status = bytes(chance.choices(range(6), [1, 60, 20, 2, 2, 2], k=sum(sizes)))
    for name in ["time", *chance.sample(["count", "time_upper", "entry"], chance.randrange(3))]:
        values = np.array(numbers(sum(sizes)))
        setattr(
            request.packed,
            name,
            (np.floor(values / 30) if name in ("count", "entry") else values).tobytes(),
        )
    return request


def damaged(data: bytes, chance: random.Random) -> bytes:
    edited = bytearray(data)
    for _ in range(chance.randrange(3)):
        at = chance.randint(0, len(edited))
        edited[at : at + chance.choice([0, 1, 1, 1, 9])] = chance.randbytes(
            chance.choice([0, 1, 1, 1, 4])
        )
    return bytes(edited)


def fuzz(requests: int, seed: int, fitted: int) -> Counter[str]:
    """The first `fitted` requests that decode are also fitted and encoded."""
    chance, settings, device = random.Random(seed), Settings(), find_devices("cpu")[0]
    tally: Counter[str] = Counter()
    for _ in range(requests):
        data = damaged(sound_request(chance).SerializeToString(), chance)
        try:
            with warnings.catch_warnings(action="error", category=RuntimeWarning):
                batch = decode(data, pb.FitRequest, settings)
                tally["decoded"] += 1
                for start, stop in batch.pieces() if tally["decoded"] <= fitted else ():
                    fits = fit_here(device, batch.lots._span(start, stop), batch.options)
                    batch.encode(fits, start, lambda _: pb.FitResponse())
                    tally.update(f"lots {outcome}" for outcome in fits["outcome"])
        except Refusal as refusal:
            tally[refusal.word] += 1
        except Exception as error:
            error.add_note(f"the request: {data.hex()}")
            raise
    return tally


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=300_000)
    parser.add_argument("--fitted", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    print(dict(fuzz(given.requests, given.seed, given.fitted)))
