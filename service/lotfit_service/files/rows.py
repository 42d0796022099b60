"""Turn the cells of one table into lots. A bad cell spoils its own lot and no other."""

import string

import numpy as np

from lotfit import Lots
from lotfit.data.calendar import Calendar
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Bytes, Column, Floats, Mask
from lotfit.declarations.rows import COVARIATE, DEFAULTS, FOR_FORECAST, MISSING, is_failure
from lotfit.declarations.terms import parse_term
from lotfit.hosting import make_lots
from lotfit.text.statuses import BLANKS
from lotfit_service.files import (
    dates,
    headers,
    hidden_counts,
    hidden_status,
    leftovers,
    lot_names,
    notations,
    numbers,
    service,
    spans,
    starts,
    statuses,
)
from lotfit_service.files.choices import Choices, listed
from lotfit_service.files.numbers import difference
from lotfit_service.files.origins import Origin
from lotfit_service.files.questions import Question
from lotfit_service.files.roles import Roles
from lotfit_service.spelling import flag

_NUMERIC = ("time", *DEFAULTS, "start_reading", "end_reading")
# Columns for a forecast, and their calendar.
Dated = tuple[dict[str, Column], Calendar]


class RowReader:
    """`read` gives the lots, and fills in `origin` and `how` on the way."""

    def __init__(self, roles: Roles, choices: Choices, dated: Dated | None = None) -> None:
        """`dated` is what a layout has found for a forecast, if anything."""
        self._dated, self._calendar = dated or ({}, Calendar())
        self.table, self.roles, self.choices = roles.table, roles, choices
        self.origin = Origin(self.table.lines, self.table.line_word, self.table.broken)
        self._date_order: str | None = None
        self.how: dict[str, str] = {}  # remarks on the columns, by role

    def read(self) -> Lots:
        table, roles, single = self.table, self.roles, self.roles.single
        table.require_computed(single.values())
        if "time" in single and self.choices.time is None:
            leftovers.question_dates_as_ages(roles)
        columns, measured = self._covariates()
        wanted = {role: single[role] for role in _NUMERIC if role in single}
        read = notations.read_ages(table, wanted | measured, self.choices)
        columns |= {name: read[name].numbers.values for name in measured}
        for role in wanted:
            self._check_cells(role, found := read[role].numbers, "number")
            filled = role in ("count", "entry")
            columns[role] = numbers.or_default(found, DEFAULTS[role]) if filled else found.values
            if role == "count" and np.isnan(found.values).any():
                self.how[role] = "a blank is 1"
        assumed = self._add_ages(columns, read.get("time"), self._statuses())
        failures = is_failure(columns["status"])
        if "count" not in single and self._find_count(read.get("time"), failures):
            self.origin.faults.clear()
            return self.read()
        self._add_clock(columns)
        leftovers.question_leftovers(roles, self.choices, failures)
        if assumed and not self.choices.all_failed:
            hidden_status.question_hidden_status(roles)
        if "mode" in single:
            modes = table.cells(single["mode"]).str.normalize("NFC")
            columns["mode"] = np.asarray(modes.to_numpy(), object)
        if "count" in single:
            self._check_counts(columns["count"], columns["status"])
        names, sizes, self.origin.order = lot_names.group(table, roles.lot, self._spoil)
        table.notes += lot_names.warnings_of_modes(table, roles.lot, failures)
        self._mark_spoiled(columns)
        if self.origin.order is not None:
            columns = {name: values[self.origin.order] for name, values in columns.items()}
        return make_lots(Ragged.of(sizes, **columns), names, self.origin, self._calendar)

    def _add_clock(self, columns: dict[str, Column]) -> None:
        """Add the starts and the report dates, as far as there are any and they are missing."""
        columns |= self._dated
        if "start" not in columns and not self._dated:
            found, self._calendar = starts.beside_ages(self.roles, self.choices, columns)
            columns |= found
        if unit := self._calendar.unit:
            order = self._date_order or self.choices.date_order
            reported = starts.reported(self.roles, self.choices, columns, unit, order)
            columns |= {} if reported is None else {"reported": reported}

    def _find_count(self, ages: notations.Ages | None, failures: Mask) -> bool:
        classes = ages is not None and ages.upper is not None
        classes = classes and len(self.table.values(self.roles.single["time"])) == len(failures)
        if (column := hidden_counts.evident_count(self.roles, failures, classes)) is not None:
            self.roles.fill("count", [column])
        return column is not None

    def _add_ages(
        self, columns: dict[str, Column], ages: notations.Ages | None, status: Bytes | None
    ) -> bool:
        """Settle the time and the status. Returns whether nothing says that any unit survived."""
        single, unsaid = self.roles.single, status is None
        if "start_date" in single:
            found, self._calendar = service.ages_from_dates(
                self.roles, self._dates(), status, self.choices, self._spoil
            )
            columns |= found
            if not (sold := columns.pop("sold")).all():  # to a forecast, the others are planned
                columns[FOR_FORECAST + "count"] = columns.get("count", np.ones(len(sold)))
                later = np.nansum(columns[FOR_FORECAST + "count"], where=~sold)
                self._calendar = self._calendar._replace(unshipped=float(later))
                columns["count"] = columns.get("count", 1.0) * sold
        elif ages is not None and ages.marks is not None:
            columns["status"] = self._marked(ages.marks, status)
            columns |= {} if ages.upper is None else {"time_upper": ages.upper}
        elif "time_upper" in single:
            ends = columns["time"], columns["time_upper"]
            columns["time"], columns["time_upper"], columns["status"] = self._spans(*ends, status)
        else:
            if "start_reading" in single:
                columns["time"] = difference(
                    columns.pop("end_reading"), columns.pop("start_reading")
                )
            self.table.notes += ["no status column: every row is a failure"] * unsaid
            columns["status"] = (
                np.full(len(self.table.lines), spans.FAILED) if status is None else status
            )
        return unsaid and bool(is_failure(columns["status"]).all())

    def _dates(self) -> dates.Dates:
        texts = [self.table.text(self.roles.single[role]) for role in ("start_date", "end_date")]
        read = dates.read_dates(texts, self.choices.date_order)
        (start, end), self._date_order = read.columns, read.order
        self._check_cells("start_date", start._replace(bad=np.isnan(start.values)), "date")
        self._check_cells("end_date", end, "date")
        return read

    def _marked(self, marks: Bytes, status: Bytes | None) -> Bytes:
        self.how["time"] = (
            "500+ is still running, <500 failed by then, and a range failed within it"
        )
        if status is None:
            return np.where(marks == MISSING, spans.FAILED, marks)
        clash = (marks != MISSING) & (status != MISSING) & (is_failure(marks) != is_failure(status))
        self._spoil(clash, "the age {time} does not fit the status. Correct one of them.")
        return np.where((marks == MISSING) | (status == spans.REMOVED), status, marks)

    def _covariates(self) -> tuple[dict[str, Column], dict[str, int]]:
        """Those that are text, and the places of those that are numbers."""
        texts, measured = {}, {}
        for text, k in zip(self.choices.covariates, self.roles.covariates, strict=True):
            term, cells = parse_term(text), self.table.cells(k)
            filled = [cell for cell in cells[:200] if cell.lower() not in BLANKS]
            if term.is_factor or 2 * sum(map(headers.is_datum, filled)) < len(filled):
                levels = lot_names.labels(self.table, k)
                texts[COVARIATE + term.covariate] = np.asarray(levels.to_numpy(), object)
                # NA may be North America, so it cannot just be blanked.
                if odd := sorted(set(self.table.values(k)) & set(BLANKS) - {"none"}):
                    self.table.notes.append(
                        f"warning: {listed(odd)} counts as a level of {term.covariate!r}. If it "
                        "means unknown, leave those rows out"
                    )
            else:
                measured[COVARIATE + term.covariate] = k
        return texts, measured

    def _spoil(self, rows: Mask, cause: str) -> None:
        """`cause` may quote a row's cells by their roles, as `{time}`."""
        if rows.any():
            roles = [role for _, role, _, _ in string.Formatter().parse(cause) if role]
            cells = {role: self.table.text(self.roles.single[role]) for role in roles}
            self.origin.faults.append((rows, cause, cells))

    def _check_cells(self, role: str, found: numbers.Numbers, kind: str) -> None:
        if found.bad is None:
            return
        if found.bad.sum() > 1 and np.isnan(found.values).all():
            example = self.table.text(self.roles.single[role]).filter(found.bad)[0]
            hint = "; for dates, give --start-date and --end-date" * (role == "time")
            raise ValueError(
                f"column {self.roles.header(role)!r} holds no {kind}s, but cells such as "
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
        name = self.roles.header("count")
        if (counts != np.floor(counts)).sum() > max(len(counts) // 10, 1):
            text = f"column {name!r} holds fractions, and counts must be whole numbers"
            if not self.roles.lot:
                raise ValueError(f"{text}. Weights for a sample cannot be fitted")
            self.table.notes.append(f"warning: {text}")
        if (
            self.choices.count is None
            and headers.counts_only_failures(name)
            and (np.isin(status, (spans.RIGHT, spans.REMOVED)) & (counts == 0)).any()
        ):
            raise Question(
                f"column {name!r} is 0 for units that did not fail, which would leave them out. "
                f"Give --ignore {name!r} if each row is one unit, or name the count with --count",
                {"ignore": name},
            )

    def _statuses(self) -> Bytes | None:
        if "status" not in self.roles.single:
            if self.choices.failed_value or self.choices.censored_value:
                raise ValueError(
                    "--failed-value or --censored-value needs a status column. Name it with "
                    "--status"
                )
            return None
        cells = self.table.text(self.roles.single["status"])
        codes, self.how["status"] = statuses.read_statuses(
            cells, self.roles.header("status"), self.choices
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

    def _spans(
        self, lower: Floats, upper: Floats, status: Bytes | None
    ) -> tuple[Floats, Floats, Bytes]:
        upper = np.where(upper == -1, np.nan, upper)  # WeibullR's open end
        if status is None and self.choices.all_failed:
            status = np.full(len(lower), spans.FAILED)
        elif self.choices.time_upper is None and (
            status is not None
            or self.choices.time is None
            or headers.role_of(self.choices.time) == "time"
        ):
            spans.question_ends(self.roles, lower, upper, status)
        if status is None:
            status = spans.statuses_of_spans(lower, upper)
            self.table.notes.append(
                "no status column: units failed between their two ages, or have no upper one and "
                "are still running"
            )
        return spans.resolve_spans(lower, upper, status, self.roles.header("time"), self._spoil)

    def _mark_spoiled(self, columns: dict[str, Column]) -> None:
        """A time that is no number makes any fit, here or on a server, turn the lot away."""
        masks = [mask for mask, _, _ in self.origin.faults]
        if self.table.broken:
            masks.append(broken := np.isin(self.table.lines, list(self.table.broken)))
            if "count" in columns:  # a count of 0 would excuse the row
                columns["count"] = np.where(broken, 1.0, columns["count"])
        if (own := FOR_FORECAST + "time") in columns:  # what a fit finds impossible, so must it
            columns[own] = np.where(columns["time"] >= 0, columns[own], columns["time"])
            columns[own][np.any(masks, axis=0) & np.ones(len(columns[own]), bool)] = np.nan
        if masks:
            spoiled = np.logical_or.reduce(masks)
            columns["time"] = np.where(spoiled, np.nan, columns["time"])
            n, first = int(spoiled.sum()), self.table.lines[int(spoiled.argmax())]
            self.table.notes.append(
                f"cannot read {n:,} row{'s' * (n != 1)}, the first on "
                f"{self.table.line_word.lower()} {first}: a lot with such a row is invalid"
            )
