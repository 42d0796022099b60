"""From a command's files and flags to lots, here or on a cluster."""

import logging
import shlex
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from lotfit import Lots
from lotfit_service.cli import terminal

if TYPE_CHECKING:
    from lotfit_service.cluster.files import Files


class Source(NamedTuple):
    files: Sequence[str]
    reading: dict[str, Any]
    terms: Sequence[str] | None
    by_mode: bool

    def read(self) -> Lots:
        from lotfit_service.files.questions import Doubts
        from lotfit_service.files.reading import read_lots

        try:
            lots = read_lots(
                self.files, **self.reading, covariates=self.terms, explain=terminal.say
            )
        except Doubts as doubts:
            doubts.command = shlex.join(["lotfit", *sys.argv[1:]])
            raise
        return lots.by_mode() if self.by_mode else lots

    def on(self, cluster: str) -> "Files":
        from lotfit_service.cluster.files import Files

        logging.disable()  # Dask logs tracebacks for failures that we report ourselves
        reading = self.reading | {"covariates": self.terms}
        return Files(cluster, self.files, reading, terminal.progress, terminal.say, self.by_mode)
