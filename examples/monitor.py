"""A monitor that pools the latest returns on a server, and raises each new flag once.

Start `lotfit serve`, then: python examples/monitor.py examples/data/returns.csv
"""

import argparse
import time

from lotfit_service import Client, ServerError, read_lots


def check(client: Client, file: str, raised: set[str]) -> None:
    fits = client.pool(read_lots(file), horizon=180, timeout=300)
    if fits.summary["message"]:  # such as lots that do not share a shape: a person should look
        print("CHECK:", fits.summary["message"])
    for lot in fits.to_polars().filter("flagged").iter_rows(named=True):
        if lot["lot"] not in raised:
            raised.add(lot["lot"])
            # Open a ticket, or hold the lot's stock, here.
            print(
                f"INVESTIGATE {lot['lot']!r}: {lot['hazard_ratio']:.1f} times the typical hazard. "
                f"Keep {lot['forecast_upper']:.0f} spares."
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--server", default="127.0.0.1:50051")
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--pause", type=float, default=3600, help="seconds between rounds")
    given, raised = parser.parse_args(), set[str]()
    with Client(given.server) as client:
        for done in range(given.rounds):
            time.sleep(given.pause if done else 0)
            try:
                check(client, given.file, raised)
            except ServerError as error:  # the client has already retried
                print("NO ANSWER:", error)
