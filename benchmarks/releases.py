"""The first release's client against this server, and this client against that release's server."""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import lotfit
from benchmarks.charges import made_lots, terms
from lotfit_service import Client, ServerError
from tests.support.servers import python, running_server

RELEASE = "6f8ac88"
NEW = [
    *({"model": name} for name in ("defective", "mixture", "competing", "flexible")),
    {"threshold": True},
    {"check": True},
    {"horizon": 9, "periods": 3},
    {"horizon": 9, "warranty": 900},
    terms(1),
]
OLD_CLIENT = """
import numpy as np, lotfit, lotfit_service
assert not hasattr(lotfit, "compare")
lots = lotfit.Lots(np.arange(1.0, 61), failed=np.arange(60) % 3 > 0, sizes=[20] * 3)
with lotfit_service.Client({address!r}) as client:
    for job in ("fit", "pool"):
        here, there = (getattr(each, job)(lots, horizon=5) for each in (lotfit, client))
        assert here.columns == there.columns
        for name in here.columns[2:-1]:
            np.testing.assert_allclose(there[name], here[name], rtol=1e-8)
print("The old client's fits and pools equal its own library's.")
"""


def refusal(run, *arguments, **options) -> str:
    try:
        run(*arguments, **options)
    except ServerError as error:
        if "Upgrade" not in str(error):
            raise
        return str(error)
    raise AssertionError(f"the old server answered {options}")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE], capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        path = os.pathsep.join(str(Path(folder, part)) for part in ("kernels", "service"))
        with running_server() as server:
            print(python(OLD_CLIENT.format(address=server.address), PYTHONPATH=path))
        with running_server(env={"PYTHONPATH": path}) as server, Client(server.address) as client:
            lots = made_lots(3, 20, model="competing", **terms(1))
            np.testing.assert_allclose(client.fit(lots)["b10"], lotfit.fit(lots)["b10"], rtol=1e-9)
            np.testing.assert_allclose(
                client.pool(lots)["b10"], lotfit.pool(lots)["b10"], rtol=1e-8
            )
            for options in NEW:
                print(refusal(client.fit, lots, **options))
            print(refusal(client.pool, lots, model="flexible"))
            print(refusal(client.compare, lots))


if __name__ == "__main__":
    main()
