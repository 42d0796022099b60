"""Turn the cells of one table into lots. A bad cell spoils its own lot and no other."""

import string

import numpy as np
import polars as pl

from lotfit import Lots
from lotfit.hosting import (
    COVARIATE,
    DEFAULTS,
    MISSING,
    Bytes,
    Column,
    Floats,
    Grouping,
    Mask,
    Ragged,
    group_rows,
    is_failure,
    make_lots,
    parse_term,
)
from lotfit_service.files import dates, headers, numbers, spans, statuses
from lotfit_service.files.choices import SECONDS, Choices, listed
from lotfit_service.files.origins import Origin
from lotfit_service.files.roles import Roles, refuse_hidden_status
from lotfit_service.files.table import Table
from lotfit_service.spelling import flag

NO_NAME = "(no name)"
_TOTAL = r"(?i)^\s*(grand |sub)?(totals?|sum|average|mean|median):?\s*$"


class RowReader:
    """`read` gives the lots, and fills in `origin` and `how` on the way."""

    def __init__(self, table: Table, roles: Roles, choices: Choices) -> None:
        self.table, self.roles, self.choices = table, roles, choices
        self.origin = Origin(table.lines, table.line_word, table.broken)
        self.how: dict[str, str] = {}  # remarks on the columns, by role

    def read(self) -> Lots:
        table, single = self.table, self.roles.single
        wanted = {role: single[role] for role in ("time", *DEFAULTS) if role in single}
        columns, measured = self._covariates()
        read = numbers.read_numbers(table, wanted | measured, self.choices)
        columns |= {name: read.pop(name).values for name in measured}
        for role, found in read.items():
            self._check_cells(role, found, "number")
            filled = role in ("count", "entry")
            columns[role] = numbers.or_default(found, DEFAULTS[role]) if filled else found.values
            if role == "count" and np.isnan(found.values).any():
                self.how[role] = "a blank is 1"
        status = self._statuses()
        if "start_date" in single:
            columns["time"], status = self._ages_from_dates(status)
        elif "time_upper" in single:
            ends = columns["time"], columns["time_upper"]
            columns["time"], columns["time_upper"], status = self._spans(*ends, status)
        elif status is None:
            self._assume_failures("every row is a failure")
            status = np.full(len(table.lines), spans.FAILED)
        columns["status"] = status
        if "mode" in single:
            modes = table.text(single["mode"]).str.strip_chars().fill_null("")
            columns["mode"] = np.asarray(modes.to_numpy(), object)
        if "count" in columns and self.choices.count is None:
            self._check_counts(columns["count"], status)
        names, sizes, self.origin.order = self._group()
        self._warn_of_modes_as_lots(status)
        self._mark_spoiled(columns)
        if self.origin.order is not None:
            columns = {name: values[self.origin.order] for name, values in columns.items()}
        return make_lots(Ragged.of(sizes, **columns), names, self.origin)

    def _covariates(self) -> tuple[dict[str, Column], dict[str, int]]:
        """Those that are text, and the places of those that are numbers."""
        texts, measured = {}, {}
        for text, k in zip(self.choices.covariates, self.roles.covariates, strict=True):
            term, cells = parse_term(text), self.table.text(k).str.strip_chars().fill_null("")
            filled = [cell for cell in cells[:200] if cell.lower() not in numbers.BLANKS]
            if term.is_factor or 2 * sum(map(headers.is_datum, filled)) < len(filled):
                texts[COVARIATE + term.covariate] = np.asarray(cells.to_numpy(), object)
            else:
                measured[COVARIATE + term.covariate] = k
        return texts, measured

    def _spoil(self, rows: Mask, cause: str) -> None:
        """`cause` may quote a row's cells by their roles, as `{time}`."""
        if rows.any():
            roles = [role for _, role, _, _ in string.Formatter().parse(cause) if role]
            cells = {role: self.table.text(self.roles.single[role]) for role in roles}
            self.origin.faults.append((rows, cause, cells))

    def _header(self, role: str) -> str:
        return self.table.headers[self.roles.single[role]]

    def _check_cells(self, role: str, found: numbers.Numbers, kind: str) -> None:
        if found.bad is None:
            return
        if found.bad.sum() > 1 and np.isnan(found.values).all():
            example = self.table.text(self.roles.single[role]).filter(found.bad)[0]
            hint = "; for dates, give --start-date and --end-date" * (role == "time")
            raise ValueError(
                f"column {self._header(role)!r} holds no {kind}s, but cells such as "
                f"{listed([example])}. Mend it, or name another with {flag(role)}{hint}"
            )
        # Rows below a second header may be in another unit.
        for row in np.flatnonzero(found.bad)[:100].tolist() if role == "time" else ():
            cell = str(self.table.columns[self.roles.single[role]][row])
            if row and headers.role_of(cell) == "time" and len(cell.strip()) > 1:
                raise ValueError(
                    f"{self.table.line_word.lower()} {self.table.lines[row]} seems to begin "
                    f"another table, with {listed([cell])}. Give each table its own file"
                )
        self._spoil(found.bad, f"the {role} {{{role}}} is not a {kind}. Correct the cell.")

    def _check_counts(self, counts: Column, status: Bytes) -> None:
        name = self._header("count")
        if (
            headers.counts_only_failures(name)
            and (np.isin(status, (spans.RIGHT, spans.REMOVED)) & (counts == 0)).any()
        ):
            raise ValueError(
                f"column {name!r} is 0 for units that did not fail, which would leave them out. "
                f"Give --ignore {name!r} if each row is one unit, or name the count with --count"
            )

    def _statuses(self) -> Bytes | None:
        if "status" not in self.roles.single:
            if self.choices.failed_value:
                raise ValueError("--failed-value needs a status column. Name it with --status")
            return None
        cells = self.table.text(self.roles.single["status"])
        codes, self.how["status"] = statuses.read_statuses(
            cells, self._header("status"), self.choices
        )
        if codes.max(initial=0) == statuses.UNKNOWN:
            unknown = codes == statuses.UNKNOWN
            self._spoil(
                unknown,
                "the status {status} is unknown. Correct it, or list the values with "
                "--failed-value and --censored-value.",
            )
            codes[unknown] = MISSING
        return codes

    def _assume_failures(self, remark: str) -> None:
        if not self.choices.all_failed:
            refuse_hidden_status(self.table, self.roles)
        # With no status to be missing, nothing else would tell a total from a unit.
        for k in self.roles.unused:
            totals = self.table.text(k).str.contains(_TOTAL).fill_null(False).to_numpy()
            self._spoil(totals, "this seems to be a total, not a unit. Remove the row.")
        self.table.notes.append(f"no status column: {remark}")

    def _spans(
        self, lower: Floats, upper: Floats, status: Bytes | None
    ) -> tuple[Floats, Floats, Bytes]:
        first, second = self._header("time"), self._header("time_upper")
        as_ends = f"--time {first!r} --time-upper {second!r}"
        guessed = self.choices.time_upper is None
        if status is None and self.choices.all_failed:
            status = np.full(len(lower), spans.FAILED)
        elif status is None:
            status = spans.statuses_of_spans(lower, upper)
            if not (status == spans.RIGHT).any():
                self._assume_failures("every row is a failure between its two ages")
            elif guessed and headers.role_of(first) == "time":
                raise ValueError(
                    f"there is no status column, so a blank {second!r} is unclear. Give {as_ends} "
                    "if it means still running, or --all-failed if it means an exact failure"
                )
            else:
                self.table.notes.append(
                    "no status column: a row with no upper end is still running"
                )
        elif guessed and {"start", "begin", "from", "time1", "time2"} & {
            *headers.words(f"{first} {second}")
        }:
            # R writes late entry as (start, stop, event), with both ages in every row.
            only_events = not np.isin(status, (spans.LEFT, spans.INTERVAL)).any()
            if only_events and (lower < upper).any() and not np.isnan(upper).any():
                raise ValueError(
                    f"{first!r} could be the age at entry, or the start of an interval. Give "
                    f"--entry {first!r} --time {second!r}, or {as_ends}"
                )
        # Beside a plain age, a column such as `Test End Hours` need not be an end of an interval.
        others = [name for name in (first, second) if headers.role_of(name) != "time"]
        if (
            guessed
            and len(others) == 1
            and not {"lower", "upper", "last"} & set(headers.words(others[0]))
            and ((status == spans.FAILED) & (lower != upper) & ~np.isnan(upper)).any()
        ):
            raise ValueError(
                f"column {others[0]!r} might be one end of an interval. Give {as_ends}, or "
                f"--ignore {others[0]!r}"
            )
        return spans.resolve_spans(lower, upper, status, first, self._spoil)

    def _ages_from_dates(self, status: Bytes | None) -> tuple[Floats, Bytes]:
        choices, roles = self.choices, ("start_date", "end_date")
        texts = [self.table.text(self.roles.single[role]) for role in roles]
        (start, end), order = dates.read_dates(texts, choices.date_order)
        self._check_cells("start_date", start._replace(bad=np.isnan(start.values)), "date")
        self._check_cells("end_date", end, "date")
        unended = np.isnan(end.values) & ~np.asarray(end.bad)
        if status is None:
            self._assume_failures("a row with an end date is a failure")
            status = np.where(unended & (not choices.all_failed), spans.RIGHT, spans.FAILED)
        running = unended & (status == spans.RIGHT)
        self._spoil(
            unended & ~running & (status != MISSING), "the end date is missing. Fill it in."
        )
        ends = end.values
        if choices.as_of is not None:
            as_of = dates.read_as_of(choices.as_of, order or choices.date_order)
            late = ends >= as_of + SECONDS["days"]
            self._spoil(late, "the end date {end_date} is after --as-of. Correct one of them.")
            ends = np.where(running, as_of, ends)
        elif running.any():
            raise ValueError(
                f"some units have no {self._header('end_date')!r}. Give --as-of, the date on "
                "which they were still running"
            )
        unit = choices.time_unit or "days"
        self.table.notes.append(f"ages are in {unit}" + (f"; dates are {order}" if order else ""))
        return (ends - start.values) / SECONDS[unit], status

    def _group(self) -> Grouping:
        table = self.table
        if not self.roles.lot:
            return Grouping(np.array(["all"], dtype=object), np.array([len(table.lines)]), None)
        parts = [table.text(k) for k in self.roles.lot]
        if len(parts) == 1 and not parts[0].has_nulls() and not table.broken:
            # Names are far fewer than rows, so look at them before cleaning every cell.
            grouping = group_rows(parts[0])
            if all(name and name == name.strip() for name in grouping.names.tolist()):
                return grouping
        parts = [self._mend_names(part.str.strip_chars().replace("", None)) for part in parts]
        names = pl.select(pl.concat_str(parts, separator="/")).to_series()
        self._spoil(names.is_null().to_numpy(), "the lot has no name. Fill it in.")
        if len(parts) > 1:
            keys = pl.DataFrame({str(k): part for k, part in enumerate(parts)}).drop_nulls()
            if keys.n_unique() != names.drop_nulls().n_unique():
                raise ValueError("joining the --lot columns with / gives two lots the same name")
        return group_rows(names.fill_null(NO_NAME))

    def _warn_of_modes_as_lots(self, status: Bytes) -> None:
        """Told by the header, or by failures and running units that have no lot in common."""
        failed = pl.Series(is_failure(status))
        for k in self.roles.lot:
            name, cells = self.table.headers[k], self.table.text(k)
            if not headers.names_modes(name):
                if headers.role_of(name) in ("lot", "group") or failed.all():
                    continue
                running, others = cells.filter(~failed).unique(), cells.filter(failed).unique()
                if len(running) > 1 or len(others) < 2 or running[0] in others:
                    continue
            self.table.notes.append(
                f"warning: {name!r} seems to hold failure modes. As a lot, each would lose the "
                f"other units, and its life would be far too short. Give --mode {name!r} "
                "--by-mode in place of --lot"
            )

    def _mend_names(self, names: pl.Series) -> pl.Series:
        """The cells of a broken line may have slipped, so find its lot among them."""
        if not (broken := self.table.broken):
            return names
        rows = np.searchsorted(self.table.lines, list(broken))
        known = set(names.clone().scatter(rows, None).drop_nulls().unique())
        found = [
            name
            if name in known
            else next((c for c in map(str.strip, line.cells) if c in known), name)
            for name, line in zip(names[rows], broken.values(), strict=True)
        ]
        return names.scatter(rows, pl.Series(found, dtype=pl.String))

    def _mark_spoiled(self, columns: dict[str, Column]) -> None:
        """A time that is no number makes any fit, here or on a server, turn the lot away."""
        masks = [mask for mask, _, _ in self.origin.faults]
        if self.table.broken:
            masks.append(broken := np.isin(self.table.lines, list(self.table.broken)))
            if "count" in columns:  # a count of 0 would excuse the row
                columns["count"] = np.where(broken, 1.0, columns["count"])
        if masks:
            spoiled = np.logical_or.reduce(masks)
            columns["time"] = np.where(spoiled, np.nan, columns["time"])
            n, first = int(spoiled.sum()), self.table.lines[int(spoiled.argmax())]
            self.table.notes.append(
                f"cannot read {n:,} row{'s' * (n != 1)}, the first on "
                f"{self.table.line_word.lower()} {first}: a lot with such a row is invalid"
            )
