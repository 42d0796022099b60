"""From a command's files and flags to lots, here or on a cluster."""

import contextlib
import logging
import shlex
import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from lotfit import Lots
from lotfit_service.cli import terminal

if TYPE_CHECKING:
    from lotfit_service.cluster.files import Files


class Source(NamedTuple):
    files: Sequence[str]
    reading: dict[str, Any]
    options: dict[str, Any]  # of the job, two of which the reader needs too
    by_mode: bool

    @property
    def keywords(self) -> dict[str, Any]:
        repair = self.options.get("repair") if self.reading.get("layout") == "repairs" else None
        return self.reading | {"covariates": self.options.get("terms"), "repair": repair}

    def read(self, explain: Callable[[str], None] = terminal.say) -> Lots:
        from lotfit_service.files.offers import Doubts
        from lotfit_service.files.reading import read

        try:
            lots = read(self.files, explain, **self.keywords)
        except Doubts as doubts:
            doubts.command = shlex.join(["lotfit", *sys.argv[1:]])
            raise
        return lots.by_mode() if self.by_mode else lots

    def read_dated(
        self, options: dict[str, Any], explain: Callable[[str], None] = terminal.say
    ) -> tuple[Lots, dict[str, Any]]:
        """The lots, and a forecast's options. Those take `--as-of` if the reader cannot."""
        try:
            return self.read(explain), options
        except ValueError as error:
            reading = dict(self.reading)
            if (as_of := reading.pop("as_of", None)) is None:
                raise
            try:
                lots = self._replace(reading=reading).read(explain)
            except ValueError:
                raise error from None
        with contextlib.suppress(ValueError):
            as_of = float(as_of)
        return lots, options | {"as_of": as_of}

    def on(self, cluster: str) -> "Files":
        from lotfit_service.cluster.files import Files

        logging.disable()  # Dask logs tracebacks for failures that we report ourselves
        reading = self.keywords
        reading.pop("planned", None)  # which no fit reads
        return Files(cluster, self.files, reading, terminal.progress, terminal.say, self.by_mode)
