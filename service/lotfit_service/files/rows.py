"""Turn the cells of one table into lots. A bad cell spoils its own lot and no other."""

import string
from typing import Any, cast

import numpy as np

from lotfit import Lots
from lotfit.data.calendar import Calendar
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Bytes, Column, Floats, Mask
from lotfit.declarations.rows import COVARIATE, DEFAULTS, FOR_FORECAST, MISSING, UNIT, is_failure
from lotfit.declarations.terms import parse_term
from lotfit.hosting import make_lots
from lotfit.text.statuses import BLANKS
from lotfit.text.wording import counted
from lotfit_service.files import plausibility
from lotfit_service.files.cells import (
    dates,
    lot_names,
    notations,
    numbers,
    service_dates,
    spans,
    statuses,
)
from lotfit_service.files.choices import HISTORIES, Choices, listed
from lotfit_service.files.origins import Origin
from lotfit_service.files.questions import Caution, Question
from lotfit_service.files.roles import counts, headers, starts, units
from lotfit_service.files.roles.assignment import Roles
from lotfit_service.files.roles.hints import hint_of
from lotfit_service.files.roles.kinds import Hint, Role
from lotfit_service.spelling import flag

_NUMERIC = Role.TIME, Role.COUNT, Role.TIME_UPPER, Role.ENTRY, Role.START_READING, Role.END_READING
# Columns that a layout has found beside the plain ones, and their calendar.
Dated = tuple[dict[str, Column], Calendar]


class RowReader:
    """`read` gives the lots, and fills in `origin` and `how` on the way."""

    def __init__(self, roles: Roles, choices: Choices, dated: Dated | None = None) -> None:
        self._dated, self._calendar = dated or ({}, Calendar())
        self.table, self.roles, self.choices = roles.table, roles, choices
        self.origin = Origin(self.table.lines, self.table.line_word, self.table.broken)
        self._date_order: str | None = None
        self._span: tuple[Floats, Floats] | None = None
        self.how: dict[Role, str] = {}  # remarks on the columns

    def read(self) -> Lots:
        table, roles, choices = self.table, self.roles, self.choices
        table.require_computed(roles.single.values())
        if choices.layout in HISTORIES:
            units.find_followed(roles, choices)
        columns, ages = self._numbers()
        status = self._statuses()
        self._add_ages(columns, ages, status)
        failures = is_failure(columns["status"])
        if not roles.has(Role.COUNT) and self._find_count(ages, failures):
            self.origin.faults.clear()
            return self.read()
        is_assumed = status is None and bool(failures.all())
        plausibility.question_rows(
            plausibility.Rows(roles, choices, columns, self._span, is_assumed)
        )
        self._add_clock(columns)
        self._add_labels(columns)
        if roles.has(Role.COUNT):
            self._check_counts(columns["count"], columns["status"])
        names, sizes, self.origin.order = lot_names.group(table, roles.lot, self._spoil)
        table.doubts += lot_names.doubts_of_modes(table, roles.lot, failures)
        self._mark_spoiled(columns)
        if self.origin.order is not None:
            columns = {name: values[self.origin.order] for name, values in columns.items()}
        return make_lots(Ragged.of(sizes, **columns), names, self.origin, self._calendar)

    def _numbers(self) -> tuple[dict[str, Column], notations.Ages | None]:
        """The covariates and all the columns of numbers; and the ages as they were written."""
        columns, measured = self._covariates()
        wanted = {str(role): self.roles.single[role] for role in _NUMERIC if self.roles.has(role)}
        read = notations.read_ages(self.table, wanted | measured, self.choices)
        columns |= {name: ages.numbers.values for name, ages in read.items()}
        for name in wanted:
            self._check_cells(Role(name), found := read[name].numbers, "number")
            if name in (Role.COUNT, Role.ENTRY):
                columns[name] = numbers.or_default(found, DEFAULTS[name])
            if name == Role.COUNT and np.isnan(found.values).any():
                self.how[Role.COUNT] = "a blank is 1"
        return columns, read.get(Role.TIME)

    def _add_clock(self, columns: dict[str, Column]) -> None:
        """Add the starts and the report dates, as far as there are any and they are missing."""
        columns |= self._dated
        if "start" not in columns and not self._dated:
            found, self._calendar = starts.beside_ages(self.roles, self.choices, columns)
            columns |= found
        if (unit := self._calendar.unit) and "start" in columns:
            order = self._date_order or self.choices.date_order
            reported = starts.reported(self.roles, self.choices, columns, unit, order)
            columns |= {} if reported is None else {"reported": reported}

    def _add_labels(self, columns: dict[str, Column]) -> None:
        table, single = self.table, self.roles.single
        if Role.MODE in single:
            modes = table.cells(single[Role.MODE]).str.normalize("NFC")
            columns["mode"] = np.asarray(modes.to_numpy(), object)
        if self.choices.layout not in HISTORIES:
            units.find_label(self.roles)
            if Role.UNIT in single and not table.columns[single[Role.UNIT]].dtype.is_nested():
                columns[UNIT] = cast(Any, table.columns[single[Role.UNIT]])
        elif Role.UNIT in single:
            columns[UNIT] = cast(Any, names := lot_names.labels(table, single[Role.UNIT]))
            self._spoil((names == "").to_numpy(), "the unit has no name. Fill it in.")

    def _find_count(self, ages: notations.Ages | None, failures: Mask) -> bool:
        has_classes = ages is not None and ages.upper is not None
        if has_classes:
            has_classes = len(self.table.values(self.roles.single[Role.TIME])) == len(failures)
        if (column := counts.evident_count(self.roles, failures, has_classes)) is not None:
            self.roles.fill(Role.COUNT, [column])
        return column is not None

    def _add_ages(
        self, columns: dict[str, Column], ages: notations.Ages | None, status: Bytes | None
    ) -> None:
        """Settle the time and the status."""
        if self.roles.has(Role.START_DATE):
            self._add_dated_ages(columns, status)
        elif ages is not None and ages.marks is not None:
            columns["status"] = self._marked(ages.marks, status)
            columns |= {} if ages.upper is None else {"time_upper": ages.upper}
        elif self.roles.has(Role.TIME_UPPER):
            self._span = columns["time"], columns["time_upper"]
            read = spans.read_spans(self.roles, self.choices, *self._span, status, self._spoil)
            columns["time"], columns["time_upper"], columns["status"] = read
        else:
            if self.roles.has(Role.START_READING):
                self._span = columns.pop("start_reading"), columns.pop("end_reading")
                columns["time"] = numbers.difference(self._span[1], self._span[0])
            if status is None:
                self.table.notes.append("no status column: every row is a failure")
                status = np.full(len(self.table.lines), spans.FAILED)
            columns["status"] = status

    def _add_dated_ages(self, columns: dict[str, Column], status: Bytes | None) -> None:
        texts = [self.table.dates(self.roles.single[r]) for r in (Role.START_DATE, Role.END_DATE)]
        read = dates.read_dates(texts, self.choices.date_order)
        (start, end), self._date_order = read.columns, read.order
        self._span = start.values, end.values
        self._check_cells(Role.START_DATE, start._replace(bad=np.isnan(start.values)), "date")
        self._check_cells(Role.END_DATE, end, "date")
        found, self._calendar = service_dates.ages_from_dates(
            self.roles, read, status, self.choices, self._spoil
        )
        columns |= found
        if not (sold := columns.pop("sold")).all():  # to a forecast, the others are planned
            columns[FOR_FORECAST + "count"] = columns.get("count", np.ones(len(sold)))
            later = np.nansum(columns[FOR_FORECAST + "count"], where=~sold)
            self._calendar = self._calendar._replace(unshipped=float(later))
            columns["count"] = columns.get("count", 1.0) * sold

    def _marked(self, marks: Bytes, status: Bytes | None) -> Bytes:
        self.how[Role.TIME] = (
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
            if not term.is_factor and 2 * sum(map(headers.is_datum, filled)) >= len(filled):
                measured[COVARIATE + term.covariate] = k
                continue
            levels = lot_names.labels(self.table, k)
            texts[COVARIATE + term.covariate] = np.asarray(levels.to_numpy(), object)
            # NA may be North America, so it cannot just be blanked.
            if odd := sorted(set(self.table.values(k)) & set(BLANKS) - {"none"}):
                doubt = f"{listed(odd)} counts as a level of {term.covariate!r}. If it means "
                self.table.doubts.append(Caution(doubt + "unknown, leave those rows out"))
        return texts, measured

    def _spoil(self, rows: Mask, cause: str) -> None:
        """`cause` may quote a row's cells by their roles, as `{time}`."""
        if rows.any():
            roles = [role for _, role, _, _ in string.Formatter().parse(cause) if role]
            cells = {role: self.table.text(self.roles.single[Role(role)]) for role in roles}
            self.origin.faults.append((rows, cause, cells))

    def _check_cells(self, role: Role, found: numbers.Numbers, kind: str) -> None:
        if found.bad is None:
            return
        cells = self.table.columns[self.roles.single[role]]
        if found.bad.sum() > 1 and np.isnan(found.values).all():
            hint = "; for dates, give --start-date and --end-date" if role is Role.TIME else ""
            raise ValueError(
                f"column {self.roles.header(role)!r} holds no {kind}s, but cells such as "
                f"{listed([str(cells.filter(found.bad)[0] or '')])}. Mend it, or name another with "
                f"{flag(role)}{hint}"
            )
        # Rows below a second header may be in another unit.
        for row in np.flatnonzero(found.bad)[:100].tolist() if role is Role.TIME else ():
            if row and hint_of(cell := str(cells[row])) is Hint.TIME and len(cell.strip()) > 1:
                raise ValueError(
                    f"{self.table.place(row)} seems to begin another table, with {listed([cell])}. "
                    "Give each table its own file"
                )
        self._spoil(found.bad, f"the {role} {{{role}}} is not a {kind}. Correct the cell.")

    def _check_counts(self, counts: Column, status: Bytes) -> None:
        name = self.roles.header(Role.COUNT)
        if (counts != np.floor(counts)).sum() > max(len(counts) // 10, 1):
            text = f"column {name!r} holds fractions, and counts must be whole numbers"
            if not self.roles.lot:
                raise ValueError(f"{text}. Weights for a sample cannot be fitted")
            self.table.doubts.append(Caution(text))
        if self.choices.count is not None or not headers.counts_only_failures(name):
            return
        if (np.isin(status, (spans.RIGHT, spans.REMOVED)) & (counts == 0)).any():
            raise Question(
                f"column {name!r} is 0 for units that did not fail, which would leave them out. "
                f"Give --ignore {name!r} if each row is one unit, or name the count with --count",
                {"ignore": name},
            )

    def _statuses(self) -> Bytes | None:
        if not self.roles.has(Role.STATUS):
            if self.choices.failed_value or self.choices.censored_value:
                text = "--failed-value or --censored-value needs a status column"
                raise ValueError(f"{text}. Name it with --status")
            return None
        cells, header = (
            self.table.text(self.roles.single[Role.STATUS]),
            self.roles.header(Role.STATUS),
        )
        codes, self.how[Role.STATUS] = statuses.read_statuses(cells, header, self.choices)
        if codes.max(initial=0) == statuses.UNKNOWN:
            self._spoil(
                unknown := codes == statuses.UNKNOWN,
                "the status {status} is unknown. Correct it, or list the values with "
                "`failed_value` and `censored_value`.",
            )
            codes[unknown] = MISSING
        return codes

    def _mark_spoiled(self, columns: dict[str, Column]) -> None:
        """A time that is no number makes any fit, here or on a server, turn the lot away."""
        masks = [mask for mask, _, _ in self.origin.faults]
        if self.table.broken:
            masks.append(broken := self.table.are_broken())
            if "count" in columns:  # a count of 0 would excuse the row
                columns["count"] = np.where(broken, 1.0, columns["count"])
        if (own := FOR_FORECAST + "time") in columns:  # what a fit finds impossible, so must it
            columns[own] = np.where(columns["time"] >= 0, columns[own], columns["time"])
            columns[own][np.any(masks, axis=0) & np.ones(len(columns[own]), bool)] = np.nan
        if masks:
            spoiled = np.logical_or.reduce(masks)
            columns["time"] = np.where(spoiled, np.nan, columns["time"])
            self.table.notes.append(
                f"cannot read {counted(int(spoiled.sum()), 'row')}, the first on "
                f"{self.table.place(int(spoiled.argmax()))}: a lot with such a row is invalid"
            )
