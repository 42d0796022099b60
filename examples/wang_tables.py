"""Tables 1 and 2 of Wang, Keats and Leu: mean steps to converge, beside the printed values."""

import sys

import numpy as np

import lotfit

SAMPLES = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
# Which of the ordered units failed. Table 2's cases have 8 suspensions: first, last, and mixed.
# That is how the paper describes them, but its steps for case 1 are those that case 2 takes here.
PATTERNS = {
    "case 1": [0] * 8 + [1] * 12,
    "case 2": [1] * 12 + [0] * 8,
    "case 3": [0, 1] * 4 + [1] * 4 + [1, 0] * 4,
}
# Sample, scale, shape, and for each start the printed steps of Newton and SIP.
PRINTED = [
    (25, 3, 2, {5: "fail 6.61", 3: "4.40 5.37", 0.1: "8.19 9.38", "menon": "2.96 3.90"}),
    (50, 3, 2, {5: "fail 6.57", 3: "4.40 5.41", 0.1: "8.07 9.19", "menon": "2.84 3.69"}),
    (25, 5, 0.5, {10: "fail fail", 5: "fail 8.07", 0.1: "5.97 6.28", "menon": "2.70 3.05"}),
    (50, 5, 0.5, {10: "fail fail", 5: "fail 7.99", 0.1: "5.98 6.14", "menon": "2.66 2.88"}),
    (75, 100, 8, {10: "3.86 5.55", 5: "4.44 4.84", "menon": "2.99 4.39"}),
    (100, 7, 12, {10: "3.80 5.05", 5: "5.08 6.47", "menon": "3.02 4.58"}),
    *(
        (case, 100, shape, {3: "fail fail", "menon": steps})
        for case, printed in zip(
            PATTERNS,
            (["5 5", "5 6", "6 7"], ["3 3", "4 4", "4 4"], ["3 3", "3 3", "3 4"]),
            strict=True,
        )
        for shape, steps in zip((0.5, 1, 2), printed, strict=True)
    ),
]

random = np.random.default_rng(0)
print(
    f"{'sample':>8} scale shape  start"
    + "".join(f"{s:>9} failed printed" for s in ("newton", "sip"))
)
for sample, scale, shape, starts in PRINTED:
    failed = PATTERNS[sample] if isinstance(sample, str) else [1] * sample
    time = np.sort(scale * random.weibull(shape, (SAMPLES, len(failed))), axis=1)
    lots = lotfit.Lots(time.ravel(), failed=failed * SAMPLES, sizes=[len(failed)] * SAMPLES)
    for start, printed in starts.items():
        line = f"{sample:>8} {scale:>5} {shape:>5} {start:>6}"
        for solver, theirs in zip(("newton", "sip"), printed.split(), strict=True):
            fits = lotfit.iterate(lots, solver=solver, start=start)
            ok = fits["outcome"] == "ok"
            steps = f"{fits['steps'][ok].mean():.2f}" if ok.any() else "-"
            line += f"{steps:>9} {1 - ok.mean():>6.0%} {theirs:>7}"
        print(line)
