"""Feed damaged requests to the server's decoder, and fit what it accepts.

Any other error is raised.
"""

import argparse
import random
import struct
import warnings
from collections import Counter

import numpy as np

from lotfit.declarations.options import DECLARED
from lotfit.fitting import compare_on, fit_here, pool_on
from lotfit.runtime.device import Device, find_devices
from lotfit_service.server.batches import Batch, decode
from lotfit_service.server.refusals import Refusal
from lotfit_service.server.settings import Settings
from lotfit_service.v1 import lotfit_pb2 as pb
from lotfit_service.wire.summary import encode_comparison, encode_summary

ODD = [0.0, -0.0, -1.0, 0.5, 1.0, 2.0, 50.0, 5e-324, 1e-300, 1e15, 1e300, 1.7e308, np.inf, np.nan]
TEXTS = ["", " ", "a", "b", "é", "1", "nan", "{}", "a=b"]
COVARIATES = ["load", "{0}"]
TERMS = ["{}", "{}", "log({})", "arrhenius({})", "factor({})", "exp({})"]
STATUS_WEIGHTS = [1, 60, 20, 2, 2, 2]
KINDS = [pb.FitRequest] * 6 + [pb.FitStreamRequest, pb.PoolRequest, pb.CompareRequest]


def _number(chance: random.Random) -> float:
    return chance.choice(ODD) if chance.random() < 0.1 else chance.uniform(1, 99)


def _numbers(chance: random.Random, n: int) -> list[float]:
    return [_number(chance) for _ in range(n)]


def _set_options(options: pb.Options, chance: random.Random) -> None:
    for name in chance.sample(sorted(DECLARED.keys() - {"terms", "at"}), chance.randrange(4)):
        field = pb.Options.DESCRIPTOR.fields_by_name[name]
        if field.is_repeated:
            getattr(options, name).extend(_numbers(chance, chance.choice([1, 1, 2, 101])))
        elif field.type == field.TYPE_DOUBLE:
            setattr(options, name, chance.choice([_number(chance), chance.random()]))
        else:
            setattr(options, name, chance.randrange(2 if field.type == field.TYPE_BOOL else 7))
    if chance.random() < 0.1:
        options.model = pb.MODEL_COMPETING
    for name in chance.sample(COVARIATES, chance.choice([0, 0, 0, 1, 1, 2])):
        options.terms.append(chance.choice(TERMS).format(name))
        options.at[name] = chance.choice([*TEXTS, *[str(_number(chance))] * 20])


def _add_plain(lot: pb.Lot, size: int, chance: random.Random) -> None:
    listed = chance.random() < 0.6
    lot.failure_times.extend(_numbers(chance, size * listed))
    lot.suspension_times.extend(_numbers(chance, listed))
    for _ in range(chance.randrange(3) if listed else size):
        row = lot.rows.add(time=_number(chance), mode=chance.choice(TEXTS))
        row.status = chance.choices(range(6), STATUS_WEIGHTS)[0]
        if chance.random() < 0.3:
            row.count = chance.choice([0, 1, 7, -1, 10**9, 2**63 - 1])
            row.time_upper, row.entry = _number(chance), _number(chance) // 30
        for name in COVARIATES:
            if chance.random() < 0.95:
                row.covariates[name] = _number(chance)
            if chance.random() < 0.05:
                row.factors[name] = chance.choice(TEXTS)


def _add_packed(packed: pb.PackedLots, sizes: list[int], chance: random.Random) -> None:
    def codes() -> bytes:
        return struct.pack(f"<{rows}I", *chance.choices(range(4), [1, 40, 40, 1], k=rows))

    rows = sum(sizes)
    packed.sizes = struct.pack(f"<{len(sizes)}I", *sizes)
    packed.status = bytes(chance.choices(range(6), STATUS_WEIGHTS, k=rows))
    for name in ["time", *chance.sample(["count", "time_upper", "entry"], chance.randrange(3))]:
        values = np.array(_numbers(chance, rows))
        values = np.floor(values / 30) if name in ("count", "entry") else values
        setattr(packed, name, values.tobytes())
    if chance.random() < 0.5:
        packed.mode = codes()
        packed.modes.extend(chance.choices(TEXTS, k=chance.choice([3, 4, 4])))
    for name in [*COVARIATES, *COVARIATES[: chance.random() < 0.05]]:
        kind = chance.choices(["floats", "integers", "flags", "text_codes"], [8, 1, 1, 3])[0]
        data = {"flags": chance.randbytes(rows), "text_codes": codes()}
        cells = {kind: data.get(kind, np.array(_numbers(chance, rows)).tobytes())}
        packed.covariates.add(name=name, texts=chance.choices(TEXTS, k=4), **cells)


def sound_request(chance: random.Random) -> pb.FitRequest:
    request = pb.FitRequest()
    _set_options(request.options, chance)
    sizes = [chance.randrange(9) for _ in range(chance.randrange(5))]
    if chance.random() < 0.5:
        for size in sizes:
            _add_plain(request.lots.add(lot=chance.choice(TEXTS)), size, chance)
    else:
        _add_packed(request.packed, sizes, chance)
    return request


def damaged(data: bytes, chance: random.Random) -> bytes:
    edited = bytearray(data)
    for _ in range(chance.randrange(3)):
        at = chance.randint(0, len(edited))
        edited[at : at + chance.choice([0, 1, 1, 1, 9])] = chance.randbytes(
            chance.choice([0, 1, 1, 1, 4])
        )
    return bytes(edited)


def _outcomes(batch: Batch, kind: type, device: Device) -> list[str]:
    if kind is pb.CompareRequest:
        encode_comparison(found := compare_on(device, batch.lots, batch.options))
        return [found["outcome"]]
    if kind is pb.PoolRequest:
        fits = pool_on([device], batch.lots, batch.options)
        encode_summary(fits.summary)
    else:
        fits = fit_here(device, batch.lots, batch.options)
    for answer in batch.encode(fits, 0, lambda _: pb.FitResponse()):
        pb.FitResponse.FromString(answer)
    return list(fits["outcome"])


def fuzz(requests: int, seed: int, fitted: int) -> Counter[str]:
    """The first `fitted` requests that decode are also fitted and encoded."""
    chance, settings, device = random.Random(seed), Settings(), find_devices("cpu")[0]
    tally: Counter[str] = Counter()
    for _ in range(requests):
        data = damaged(sound_request(chance).SerializeToString(), chance)
        try:
            with warnings.catch_warnings(action="error", category=RuntimeWarning):
                batch = decode(data, kind := chance.choice(KINDS), settings)
                tally["decoded"] += 1
                if tally["decoded"] <= fitted:
                    tally.update(f"lots {outcome}" for outcome in _outcomes(batch, kind, device))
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
