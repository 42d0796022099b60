from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Status(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    STATUS_UNSPECIFIED: _ClassVar[Status]
    STATUS_FAILED: _ClassVar[Status]
    STATUS_RIGHT: _ClassVar[Status]
    STATUS_LEFT: _ClassVar[Status]
    STATUS_REMOVED: _ClassVar[Status]
    STATUS_INTERVAL: _ClassVar[Status]

class Outcome(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    OUTCOME_UNSPECIFIED: _ClassVar[Outcome]
    OUTCOME_OK: _ClassVar[Outcome]
    OUTCOME_NO_FAILURES: _ClassVar[Outcome]
    OUTCOME_NO_MAXIMUM: _ClassVar[Outcome]
    OUTCOME_OUT_OF_RANGE: _ClassVar[Outcome]
    OUTCOME_INVALID: _ClassVar[Outcome]
    OUTCOME_UNSUPPORTED: _ClassVar[Outcome]
    OUTCOME_NOT_CONVERGED: _ClassVar[Outcome]

class Model(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    MODEL_UNSPECIFIED: _ClassVar[Model]
    MODEL_SINGLE: _ClassVar[Model]
    MODEL_DEFECTIVE: _ClassVar[Model]
    MODEL_FLEXIBLE: _ClassVar[Model]
    MODEL_COMPETING: _ClassVar[Model]
    MODEL_MIXTURE: _ClassVar[Model]

class Repair(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    REPAIR_UNSPECIFIED: _ClassVar[Repair]
    REPAIR_NONE: _ClassVar[Repair]
    REPAIR_REPLACE: _ClassVar[Repair]
    REPAIR_MINIMAL: _ClassVar[Repair]

class Method(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    METHOD_UNSPECIFIED: _ClassVar[Method]
    METHOD_MLE: _ClassVar[Method]
    METHOD_RANK: _ClassVar[Method]
    METHOD_RANK_Y: _ClassVar[Method]
    METHOD_MOMENTS: _ClassVar[Method]
    METHOD_MENON: _ClassVar[Method]

class Design(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    DESIGN_UNSPECIFIED: _ClassVar[Design]
    DESIGN_AUTO: _ClassVar[Design]
    DESIGN_TYPE1: _ClassVar[Design]
    DESIGN_TYPE2: _ClassVar[Design]
    DESIGN_RANDOM: _ClassVar[Design]

class Distribution(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    DISTRIBUTION_UNSPECIFIED: _ClassVar[Distribution]
    DISTRIBUTION_WEIBULL: _ClassVar[Distribution]
    DISTRIBUTION_EXPONENTIAL: _ClassVar[Distribution]
    DISTRIBUTION_LOGNORMAL: _ClassVar[Distribution]
    DISTRIBUTION_LOGLOGISTIC: _ClassVar[Distribution]
    DISTRIBUTION_BEST: _ClassVar[Distribution]

class Parameters(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    PARAMETERS_UNSPECIFIED: _ClassVar[Parameters]
    PARAMETERS_SHAPE_SCALE: _ClassVar[Parameters]
    PARAMETERS_GAMMA_THETA: _ClassVar[Parameters]
    PARAMETERS_MU_SIGMA: _ClassVar[Parameters]

class Correction(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    CORRECTION_UNSPECIFIED: _ClassVar[Correction]
    CORRECTION_AUTO: _ClassVar[Correction]
    CORRECTION_NONE: _ClassVar[Correction]
    CORRECTION_JOHNSON: _ClassVar[Correction]
    CORRECTION_RBA: _ClassVar[Correction]
    CORRECTION_SIMULATED: _ClassVar[Correction]
    CORRECTION_RBA_MEDIAN: _ClassVar[Correction]

class Bounds(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    BOUNDS_UNSPECIFIED: _ClassVar[Bounds]
    BOUNDS_WALD: _ClassVar[Bounds]
    BOUNDS_NONE: _ClassVar[Bounds]
    BOUNDS_LIKELIHOOD: _ClassVar[Bounds]
    BOUNDS_SIMULATED: _ClassVar[Bounds]
    BOUNDS_EXACT: _ClassVar[Bounds]

class Sides(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    SIDES_UNSPECIFIED: _ClassVar[Sides]
    SIDES_TWO: _ClassVar[Sides]
    SIDES_LOWER: _ClassVar[Sides]
    SIDES_UPPER: _ClassVar[Sides]
STATUS_UNSPECIFIED: Status
STATUS_FAILED: Status
STATUS_RIGHT: Status
STATUS_LEFT: Status
STATUS_REMOVED: Status
STATUS_INTERVAL: Status
OUTCOME_UNSPECIFIED: Outcome
OUTCOME_OK: Outcome
OUTCOME_NO_FAILURES: Outcome
OUTCOME_NO_MAXIMUM: Outcome
OUTCOME_OUT_OF_RANGE: Outcome
OUTCOME_INVALID: Outcome
OUTCOME_UNSUPPORTED: Outcome
OUTCOME_NOT_CONVERGED: Outcome
MODEL_UNSPECIFIED: Model
MODEL_SINGLE: Model
MODEL_DEFECTIVE: Model
MODEL_FLEXIBLE: Model
MODEL_COMPETING: Model
MODEL_MIXTURE: Model
REPAIR_UNSPECIFIED: Repair
REPAIR_NONE: Repair
REPAIR_REPLACE: Repair
REPAIR_MINIMAL: Repair
METHOD_UNSPECIFIED: Method
METHOD_MLE: Method
METHOD_RANK: Method
METHOD_RANK_Y: Method
METHOD_MOMENTS: Method
METHOD_MENON: Method
DESIGN_UNSPECIFIED: Design
DESIGN_AUTO: Design
DESIGN_TYPE1: Design
DESIGN_TYPE2: Design
DESIGN_RANDOM: Design
DISTRIBUTION_UNSPECIFIED: Distribution
DISTRIBUTION_WEIBULL: Distribution
DISTRIBUTION_EXPONENTIAL: Distribution
DISTRIBUTION_LOGNORMAL: Distribution
DISTRIBUTION_LOGLOGISTIC: Distribution
DISTRIBUTION_BEST: Distribution
PARAMETERS_UNSPECIFIED: Parameters
PARAMETERS_SHAPE_SCALE: Parameters
PARAMETERS_GAMMA_THETA: Parameters
PARAMETERS_MU_SIGMA: Parameters
CORRECTION_UNSPECIFIED: Correction
CORRECTION_AUTO: Correction
CORRECTION_NONE: Correction
CORRECTION_JOHNSON: Correction
CORRECTION_RBA: Correction
CORRECTION_SIMULATED: Correction
CORRECTION_RBA_MEDIAN: Correction
BOUNDS_UNSPECIFIED: Bounds
BOUNDS_WALD: Bounds
BOUNDS_NONE: Bounds
BOUNDS_LIKELIHOOD: Bounds
BOUNDS_SIMULATED: Bounds
BOUNDS_EXACT: Bounds
SIDES_UNSPECIFIED: Sides
SIDES_TWO: Sides
SIDES_LOWER: Sides
SIDES_UPPER: Sides

class FitRequest(_message.Message):
    __slots__ = ("lots", "options", "packed")
    LOTS_FIELD_NUMBER: _ClassVar[int]
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    PACKED_FIELD_NUMBER: _ClassVar[int]
    lots: _containers.RepeatedCompositeFieldContainer[Lot]
    options: Options
    packed: PackedLots
    def __init__(self, lots: _Optional[_Iterable[_Union[Lot, _Mapping]]] = ..., options: _Optional[_Union[Options, _Mapping]] = ..., packed: _Optional[_Union[PackedLots, _Mapping]] = ...) -> None: ...

class FitResponse(_message.Message):
    __slots__ = ("estimates", "packed")
    ESTIMATES_FIELD_NUMBER: _ClassVar[int]
    PACKED_FIELD_NUMBER: _ClassVar[int]
    estimates: _containers.RepeatedCompositeFieldContainer[Estimate]
    packed: PackedEstimates
    def __init__(self, estimates: _Optional[_Iterable[_Union[Estimate, _Mapping]]] = ..., packed: _Optional[_Union[PackedEstimates, _Mapping]] = ...) -> None: ...

class FitStreamRequest(_message.Message):
    __slots__ = ("lots", "options", "packed", "batch")
    LOTS_FIELD_NUMBER: _ClassVar[int]
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    PACKED_FIELD_NUMBER: _ClassVar[int]
    BATCH_FIELD_NUMBER: _ClassVar[int]
    lots: _containers.RepeatedCompositeFieldContainer[Lot]
    options: Options
    packed: PackedLots
    batch: str
    def __init__(self, lots: _Optional[_Iterable[_Union[Lot, _Mapping]]] = ..., options: _Optional[_Union[Options, _Mapping]] = ..., packed: _Optional[_Union[PackedLots, _Mapping]] = ..., batch: _Optional[str] = ...) -> None: ...

class FitStreamResponse(_message.Message):
    __slots__ = ("estimates", "packed", "batch", "last")
    ESTIMATES_FIELD_NUMBER: _ClassVar[int]
    PACKED_FIELD_NUMBER: _ClassVar[int]
    BATCH_FIELD_NUMBER: _ClassVar[int]
    LAST_FIELD_NUMBER: _ClassVar[int]
    estimates: _containers.RepeatedCompositeFieldContainer[Estimate]
    packed: PackedEstimates
    batch: str
    last: bool
    def __init__(self, estimates: _Optional[_Iterable[_Union[Estimate, _Mapping]]] = ..., packed: _Optional[_Union[PackedEstimates, _Mapping]] = ..., batch: _Optional[str] = ..., last: _Optional[bool] = ...) -> None: ...

class PoolRequest(_message.Message):
    __slots__ = ("lots", "options", "packed")
    LOTS_FIELD_NUMBER: _ClassVar[int]
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    PACKED_FIELD_NUMBER: _ClassVar[int]
    lots: _containers.RepeatedCompositeFieldContainer[Lot]
    options: Options
    packed: PackedLots
    def __init__(self, lots: _Optional[_Iterable[_Union[Lot, _Mapping]]] = ..., options: _Optional[_Union[Options, _Mapping]] = ..., packed: _Optional[_Union[PackedLots, _Mapping]] = ...) -> None: ...

class PoolResponse(_message.Message):
    __slots__ = ("estimates", "packed", "summary")
    ESTIMATES_FIELD_NUMBER: _ClassVar[int]
    PACKED_FIELD_NUMBER: _ClassVar[int]
    SUMMARY_FIELD_NUMBER: _ClassVar[int]
    estimates: _containers.RepeatedCompositeFieldContainer[Estimate]
    packed: PackedEstimates
    summary: FleetSummary
    def __init__(self, estimates: _Optional[_Iterable[_Union[Estimate, _Mapping]]] = ..., packed: _Optional[_Union[PackedEstimates, _Mapping]] = ..., summary: _Optional[_Union[FleetSummary, _Mapping]] = ...) -> None: ...

class FleetSummary(_message.Message):
    __slots__ = ("outcome", "message", "lots", "lots_pooled", "units", "failures", "flagged", "shape", "shape_lower", "shape_upper", "scale", "scale_lower", "scale_upper", "spread", "outlier_share", "p_one_shape", "shape_spread", "forecast", "forecast_lower", "forecast_upper", "p_fit", "values", "remarks")
    class ValuesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    LOTS_FIELD_NUMBER: _ClassVar[int]
    LOTS_POOLED_FIELD_NUMBER: _ClassVar[int]
    UNITS_FIELD_NUMBER: _ClassVar[int]
    FAILURES_FIELD_NUMBER: _ClassVar[int]
    FLAGGED_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    SHAPE_LOWER_FIELD_NUMBER: _ClassVar[int]
    SHAPE_UPPER_FIELD_NUMBER: _ClassVar[int]
    SCALE_FIELD_NUMBER: _ClassVar[int]
    SCALE_LOWER_FIELD_NUMBER: _ClassVar[int]
    SCALE_UPPER_FIELD_NUMBER: _ClassVar[int]
    SPREAD_FIELD_NUMBER: _ClassVar[int]
    OUTLIER_SHARE_FIELD_NUMBER: _ClassVar[int]
    P_ONE_SHAPE_FIELD_NUMBER: _ClassVar[int]
    SHAPE_SPREAD_FIELD_NUMBER: _ClassVar[int]
    FORECAST_FIELD_NUMBER: _ClassVar[int]
    FORECAST_LOWER_FIELD_NUMBER: _ClassVar[int]
    FORECAST_UPPER_FIELD_NUMBER: _ClassVar[int]
    P_FIT_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    REMARKS_FIELD_NUMBER: _ClassVar[int]
    outcome: Outcome
    message: str
    lots: int
    lots_pooled: int
    units: int
    failures: int
    flagged: int
    shape: float
    shape_lower: float
    shape_upper: float
    scale: float
    scale_lower: float
    scale_upper: float
    spread: float
    outlier_share: float
    p_one_shape: float
    shape_spread: float
    forecast: float
    forecast_lower: float
    forecast_upper: float
    p_fit: float
    values: _containers.ScalarMap[str, float]
    remarks: str
    def __init__(self, outcome: _Optional[_Union[Outcome, str]] = ..., message: _Optional[str] = ..., lots: _Optional[int] = ..., lots_pooled: _Optional[int] = ..., units: _Optional[int] = ..., failures: _Optional[int] = ..., flagged: _Optional[int] = ..., shape: _Optional[float] = ..., shape_lower: _Optional[float] = ..., shape_upper: _Optional[float] = ..., scale: _Optional[float] = ..., scale_lower: _Optional[float] = ..., scale_upper: _Optional[float] = ..., spread: _Optional[float] = ..., outlier_share: _Optional[float] = ..., p_one_shape: _Optional[float] = ..., shape_spread: _Optional[float] = ..., forecast: _Optional[float] = ..., forecast_lower: _Optional[float] = ..., forecast_upper: _Optional[float] = ..., p_fit: _Optional[float] = ..., values: _Optional[_Mapping[str, float]] = ..., remarks: _Optional[str] = ...) -> None: ...

class ForecastRequest(_message.Message):
    __slots__ = ("lots", "options", "packed", "time_unit")
    LOTS_FIELD_NUMBER: _ClassVar[int]
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    PACKED_FIELD_NUMBER: _ClassVar[int]
    TIME_UNIT_FIELD_NUMBER: _ClassVar[int]
    lots: _containers.RepeatedCompositeFieldContainer[Lot]
    options: Options
    packed: PackedLots
    time_unit: str
    def __init__(self, lots: _Optional[_Iterable[_Union[Lot, _Mapping]]] = ..., options: _Optional[_Union[Options, _Mapping]] = ..., packed: _Optional[_Union[PackedLots, _Mapping]] = ..., time_unit: _Optional[str] = ...) -> None: ...

class ForecastResponse(_message.Message):
    __slots__ = ("estimates", "packed", "summary", "by_period", "history", "record")
    ESTIMATES_FIELD_NUMBER: _ClassVar[int]
    PACKED_FIELD_NUMBER: _ClassVar[int]
    SUMMARY_FIELD_NUMBER: _ClassVar[int]
    BY_PERIOD_FIELD_NUMBER: _ClassVar[int]
    HISTORY_FIELD_NUMBER: _ClassVar[int]
    RECORD_FIELD_NUMBER: _ClassVar[int]
    estimates: _containers.RepeatedCompositeFieldContainer[Estimate]
    packed: PackedEstimates
    summary: ForecastSummary
    by_period: _containers.RepeatedCompositeFieldContainer[ForecastPeriod]
    history: _containers.RepeatedCompositeFieldContainer[PastPeriod]
    record: _containers.RepeatedCompositeFieldContainer[Backtest]
    def __init__(self, estimates: _Optional[_Iterable[_Union[Estimate, _Mapping]]] = ..., packed: _Optional[_Union[PackedEstimates, _Mapping]] = ..., summary: _Optional[_Union[ForecastSummary, _Mapping]] = ..., by_period: _Optional[_Iterable[_Union[ForecastPeriod, _Mapping]]] = ..., history: _Optional[_Iterable[_Union[PastPeriod, _Mapping]]] = ..., record: _Optional[_Iterable[_Union[Backtest, _Mapping]]] = ...) -> None: ...

class ForecastSummary(_message.Message):
    __slots__ = ("outcome", "message", "remarks", "as_of", "horizon", "observed_until", "lots", "lots_forecast", "units", "failures", "running", "planned", "forecast", "forecast_lower", "forecast_upper", "forecast_mean", "cost", "cost_lower", "cost_upper", "unreported", "calendar_factor", "calendar_factor_lower", "calendar_factor_upper", "backtests", "backtests_held")
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    REMARKS_FIELD_NUMBER: _ClassVar[int]
    AS_OF_FIELD_NUMBER: _ClassVar[int]
    HORIZON_FIELD_NUMBER: _ClassVar[int]
    OBSERVED_UNTIL_FIELD_NUMBER: _ClassVar[int]
    LOTS_FIELD_NUMBER: _ClassVar[int]
    LOTS_FORECAST_FIELD_NUMBER: _ClassVar[int]
    UNITS_FIELD_NUMBER: _ClassVar[int]
    FAILURES_FIELD_NUMBER: _ClassVar[int]
    RUNNING_FIELD_NUMBER: _ClassVar[int]
    PLANNED_FIELD_NUMBER: _ClassVar[int]
    FORECAST_FIELD_NUMBER: _ClassVar[int]
    FORECAST_LOWER_FIELD_NUMBER: _ClassVar[int]
    FORECAST_UPPER_FIELD_NUMBER: _ClassVar[int]
    FORECAST_MEAN_FIELD_NUMBER: _ClassVar[int]
    COST_FIELD_NUMBER: _ClassVar[int]
    COST_LOWER_FIELD_NUMBER: _ClassVar[int]
    COST_UPPER_FIELD_NUMBER: _ClassVar[int]
    UNREPORTED_FIELD_NUMBER: _ClassVar[int]
    CALENDAR_FACTOR_FIELD_NUMBER: _ClassVar[int]
    CALENDAR_FACTOR_LOWER_FIELD_NUMBER: _ClassVar[int]
    CALENDAR_FACTOR_UPPER_FIELD_NUMBER: _ClassVar[int]
    BACKTESTS_FIELD_NUMBER: _ClassVar[int]
    BACKTESTS_HELD_FIELD_NUMBER: _ClassVar[int]
    outcome: Outcome
    message: str
    remarks: str
    as_of: float
    horizon: float
    observed_until: float
    lots: int
    lots_forecast: int
    units: int
    failures: int
    running: int
    planned: int
    forecast: float
    forecast_lower: float
    forecast_upper: float
    forecast_mean: float
    cost: float
    cost_lower: float
    cost_upper: float
    unreported: float
    calendar_factor: float
    calendar_factor_lower: float
    calendar_factor_upper: float
    backtests: int
    backtests_held: int
    def __init__(self, outcome: _Optional[_Union[Outcome, str]] = ..., message: _Optional[str] = ..., remarks: _Optional[str] = ..., as_of: _Optional[float] = ..., horizon: _Optional[float] = ..., observed_until: _Optional[float] = ..., lots: _Optional[int] = ..., lots_forecast: _Optional[int] = ..., units: _Optional[int] = ..., failures: _Optional[int] = ..., running: _Optional[int] = ..., planned: _Optional[int] = ..., forecast: _Optional[float] = ..., forecast_lower: _Optional[float] = ..., forecast_upper: _Optional[float] = ..., forecast_mean: _Optional[float] = ..., cost: _Optional[float] = ..., cost_lower: _Optional[float] = ..., cost_upper: _Optional[float] = ..., unreported: _Optional[float] = ..., calendar_factor: _Optional[float] = ..., calendar_factor_lower: _Optional[float] = ..., calendar_factor_upper: _Optional[float] = ..., backtests: _Optional[int] = ..., backtests_held: _Optional[int] = ...) -> None: ...

class ForecastPeriod(_message.Message):
    __slots__ = ("period", "begins", "ends", "forecast", "forecast_lower", "forecast_upper", "forecast_mean", "cost", "cost_lower", "cost_upper", "cumulative", "cumulative_lower", "cumulative_upper")
    PERIOD_FIELD_NUMBER: _ClassVar[int]
    BEGINS_FIELD_NUMBER: _ClassVar[int]
    ENDS_FIELD_NUMBER: _ClassVar[int]
    FORECAST_FIELD_NUMBER: _ClassVar[int]
    FORECAST_LOWER_FIELD_NUMBER: _ClassVar[int]
    FORECAST_UPPER_FIELD_NUMBER: _ClassVar[int]
    FORECAST_MEAN_FIELD_NUMBER: _ClassVar[int]
    COST_FIELD_NUMBER: _ClassVar[int]
    COST_LOWER_FIELD_NUMBER: _ClassVar[int]
    COST_UPPER_FIELD_NUMBER: _ClassVar[int]
    CUMULATIVE_FIELD_NUMBER: _ClassVar[int]
    CUMULATIVE_LOWER_FIELD_NUMBER: _ClassVar[int]
    CUMULATIVE_UPPER_FIELD_NUMBER: _ClassVar[int]
    period: int
    begins: float
    ends: float
    forecast: float
    forecast_lower: float
    forecast_upper: float
    forecast_mean: float
    cost: float
    cost_lower: float
    cost_upper: float
    cumulative: float
    cumulative_lower: float
    cumulative_upper: float
    def __init__(self, period: _Optional[int] = ..., begins: _Optional[float] = ..., ends: _Optional[float] = ..., forecast: _Optional[float] = ..., forecast_lower: _Optional[float] = ..., forecast_upper: _Optional[float] = ..., forecast_mean: _Optional[float] = ..., cost: _Optional[float] = ..., cost_lower: _Optional[float] = ..., cost_upper: _Optional[float] = ..., cumulative: _Optional[float] = ..., cumulative_lower: _Optional[float] = ..., cumulative_upper: _Optional[float] = ...) -> None: ...

class PastPeriod(_message.Message):
    __slots__ = ("begins", "ends", "failures", "expected", "calendar_factor", "calendar_factor_lower", "calendar_factor_upper")
    BEGINS_FIELD_NUMBER: _ClassVar[int]
    ENDS_FIELD_NUMBER: _ClassVar[int]
    FAILURES_FIELD_NUMBER: _ClassVar[int]
    EXPECTED_FIELD_NUMBER: _ClassVar[int]
    CALENDAR_FACTOR_FIELD_NUMBER: _ClassVar[int]
    CALENDAR_FACTOR_LOWER_FIELD_NUMBER: _ClassVar[int]
    CALENDAR_FACTOR_UPPER_FIELD_NUMBER: _ClassVar[int]
    begins: float
    ends: float
    failures: int
    expected: float
    calendar_factor: float
    calendar_factor_lower: float
    calendar_factor_upper: float
    def __init__(self, begins: _Optional[float] = ..., ends: _Optional[float] = ..., failures: _Optional[int] = ..., expected: _Optional[float] = ..., calendar_factor: _Optional[float] = ..., calendar_factor_lower: _Optional[float] = ..., calendar_factor_upper: _Optional[float] = ...) -> None: ...

class Backtest(_message.Message):
    __slots__ = ("as_of", "forecast", "forecast_lower", "forecast_upper", "forecast_mean", "cost", "cost_lower", "cost_upper", "followed", "held")
    AS_OF_FIELD_NUMBER: _ClassVar[int]
    FORECAST_FIELD_NUMBER: _ClassVar[int]
    FORECAST_LOWER_FIELD_NUMBER: _ClassVar[int]
    FORECAST_UPPER_FIELD_NUMBER: _ClassVar[int]
    FORECAST_MEAN_FIELD_NUMBER: _ClassVar[int]
    COST_FIELD_NUMBER: _ClassVar[int]
    COST_LOWER_FIELD_NUMBER: _ClassVar[int]
    COST_UPPER_FIELD_NUMBER: _ClassVar[int]
    FOLLOWED_FIELD_NUMBER: _ClassVar[int]
    HELD_FIELD_NUMBER: _ClassVar[int]
    as_of: float
    forecast: float
    forecast_lower: float
    forecast_upper: float
    forecast_mean: float
    cost: float
    cost_lower: float
    cost_upper: float
    followed: int
    held: bool
    def __init__(self, as_of: _Optional[float] = ..., forecast: _Optional[float] = ..., forecast_lower: _Optional[float] = ..., forecast_upper: _Optional[float] = ..., forecast_mean: _Optional[float] = ..., cost: _Optional[float] = ..., cost_lower: _Optional[float] = ..., cost_upper: _Optional[float] = ..., followed: _Optional[int] = ..., held: _Optional[bool] = ...) -> None: ...

class CompareRequest(_message.Message):
    __slots__ = ("lots", "options", "packed")
    LOTS_FIELD_NUMBER: _ClassVar[int]
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    PACKED_FIELD_NUMBER: _ClassVar[int]
    lots: _containers.RepeatedCompositeFieldContainer[Lot]
    options: Options
    packed: PackedLots
    def __init__(self, lots: _Optional[_Iterable[_Union[Lot, _Mapping]]] = ..., options: _Optional[_Union[Options, _Mapping]] = ..., packed: _Optional[_Union[PackedLots, _Mapping]] = ...) -> None: ...

class CompareResponse(_message.Message):
    __slots__ = ("outcome", "message", "lots", "lots_compared", "units", "failures", "shape", "same_distribution", "same_shape", "same_scale", "log_rank", "remarks")
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    LOTS_FIELD_NUMBER: _ClassVar[int]
    LOTS_COMPARED_FIELD_NUMBER: _ClassVar[int]
    UNITS_FIELD_NUMBER: _ClassVar[int]
    FAILURES_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    SAME_DISTRIBUTION_FIELD_NUMBER: _ClassVar[int]
    SAME_SHAPE_FIELD_NUMBER: _ClassVar[int]
    SAME_SCALE_FIELD_NUMBER: _ClassVar[int]
    LOG_RANK_FIELD_NUMBER: _ClassVar[int]
    REMARKS_FIELD_NUMBER: _ClassVar[int]
    outcome: Outcome
    message: str
    lots: int
    lots_compared: int
    units: int
    failures: int
    shape: float
    same_distribution: ChiSquareTest
    same_shape: ChiSquareTest
    same_scale: ChiSquareTest
    log_rank: ChiSquareTest
    remarks: str
    def __init__(self, outcome: _Optional[_Union[Outcome, str]] = ..., message: _Optional[str] = ..., lots: _Optional[int] = ..., lots_compared: _Optional[int] = ..., units: _Optional[int] = ..., failures: _Optional[int] = ..., shape: _Optional[float] = ..., same_distribution: _Optional[_Union[ChiSquareTest, _Mapping]] = ..., same_shape: _Optional[_Union[ChiSquareTest, _Mapping]] = ..., same_scale: _Optional[_Union[ChiSquareTest, _Mapping]] = ..., log_rank: _Optional[_Union[ChiSquareTest, _Mapping]] = ..., remarks: _Optional[str] = ...) -> None: ...

class ChiSquareTest(_message.Message):
    __slots__ = ("p", "statistic", "df")
    P_FIELD_NUMBER: _ClassVar[int]
    STATISTIC_FIELD_NUMBER: _ClassVar[int]
    DF_FIELD_NUMBER: _ClassVar[int]
    p: float
    statistic: float
    df: int
    def __init__(self, p: _Optional[float] = ..., statistic: _Optional[float] = ..., df: _Optional[int] = ...) -> None: ...

class GetServerInfoRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class GetServerInfoResponse(_message.Message):
    __slots__ = ("version", "devices", "limits")
    class LimitsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: int
        def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
    VERSION_FIELD_NUMBER: _ClassVar[int]
    DEVICES_FIELD_NUMBER: _ClassVar[int]
    LIMITS_FIELD_NUMBER: _ClassVar[int]
    version: str
    devices: _containers.RepeatedScalarFieldContainer[str]
    limits: _containers.ScalarMap[str, int]
    def __init__(self, version: _Optional[str] = ..., devices: _Optional[_Iterable[str]] = ..., limits: _Optional[_Mapping[str, int]] = ...) -> None: ...

class Lot(_message.Message):
    __slots__ = ("lot", "failure_times", "suspension_times", "rows")
    LOT_FIELD_NUMBER: _ClassVar[int]
    FAILURE_TIMES_FIELD_NUMBER: _ClassVar[int]
    SUSPENSION_TIMES_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    lot: str
    failure_times: _containers.RepeatedScalarFieldContainer[float]
    suspension_times: _containers.RepeatedScalarFieldContainer[float]
    rows: _containers.RepeatedCompositeFieldContainer[Row]
    def __init__(self, lot: _Optional[str] = ..., failure_times: _Optional[_Iterable[float]] = ..., suspension_times: _Optional[_Iterable[float]] = ..., rows: _Optional[_Iterable[_Union[Row, _Mapping]]] = ...) -> None: ...

class Row(_message.Message):
    __slots__ = ("time", "status", "count", "time_upper", "entry", "mode", "covariates", "factors", "start", "reported")
    class CovariatesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class FactorsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    TIME_FIELD_NUMBER: _ClassVar[int]
    STATUS_FIELD_NUMBER: _ClassVar[int]
    COUNT_FIELD_NUMBER: _ClassVar[int]
    TIME_UPPER_FIELD_NUMBER: _ClassVar[int]
    ENTRY_FIELD_NUMBER: _ClassVar[int]
    MODE_FIELD_NUMBER: _ClassVar[int]
    COVARIATES_FIELD_NUMBER: _ClassVar[int]
    FACTORS_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    REPORTED_FIELD_NUMBER: _ClassVar[int]
    time: float
    status: Status
    count: int
    time_upper: float
    entry: float
    mode: str
    covariates: _containers.ScalarMap[str, float]
    factors: _containers.ScalarMap[str, str]
    start: float
    reported: float
    def __init__(self, time: _Optional[float] = ..., status: _Optional[_Union[Status, str]] = ..., count: _Optional[int] = ..., time_upper: _Optional[float] = ..., entry: _Optional[float] = ..., mode: _Optional[str] = ..., covariates: _Optional[_Mapping[str, float]] = ..., factors: _Optional[_Mapping[str, str]] = ..., start: _Optional[float] = ..., reported: _Optional[float] = ...) -> None: ...

class PackedLots(_message.Message):
    __slots__ = ("sizes", "time", "status", "count", "time_upper", "entry", "lot", "mode", "modes", "covariates", "start", "reported")
    SIZES_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    STATUS_FIELD_NUMBER: _ClassVar[int]
    COUNT_FIELD_NUMBER: _ClassVar[int]
    TIME_UPPER_FIELD_NUMBER: _ClassVar[int]
    ENTRY_FIELD_NUMBER: _ClassVar[int]
    LOT_FIELD_NUMBER: _ClassVar[int]
    MODE_FIELD_NUMBER: _ClassVar[int]
    MODES_FIELD_NUMBER: _ClassVar[int]
    COVARIATES_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    REPORTED_FIELD_NUMBER: _ClassVar[int]
    sizes: bytes
    time: bytes
    status: bytes
    count: bytes
    time_upper: bytes
    entry: bytes
    lot: _containers.RepeatedScalarFieldContainer[str]
    mode: bytes
    modes: _containers.RepeatedScalarFieldContainer[str]
    covariates: _containers.RepeatedCompositeFieldContainer[PackedColumn]
    start: bytes
    reported: bytes
    def __init__(self, sizes: _Optional[bytes] = ..., time: _Optional[bytes] = ..., status: _Optional[bytes] = ..., count: _Optional[bytes] = ..., time_upper: _Optional[bytes] = ..., entry: _Optional[bytes] = ..., lot: _Optional[_Iterable[str]] = ..., mode: _Optional[bytes] = ..., modes: _Optional[_Iterable[str]] = ..., covariates: _Optional[_Iterable[_Union[PackedColumn, _Mapping]]] = ..., start: _Optional[bytes] = ..., reported: _Optional[bytes] = ...) -> None: ...

class Estimate(_message.Message):
    __slots__ = ("lot", "index", "outcome", "message", "units", "failures", "shape", "scale", "shape_corrected", "shape_lower", "shape_upper", "scale_lower", "scale_upper", "b10", "b10_lower", "b10_upper", "mean", "var_shape", "cov_shape_scale", "var_scale", "log_likelihood", "covariance", "values", "distribution", "flagged", "parameter_names", "full_covariance", "remarks", "running", "planned")
    class ValuesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    LOT_FIELD_NUMBER: _ClassVar[int]
    INDEX_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    UNITS_FIELD_NUMBER: _ClassVar[int]
    FAILURES_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    SCALE_FIELD_NUMBER: _ClassVar[int]
    SHAPE_CORRECTED_FIELD_NUMBER: _ClassVar[int]
    SHAPE_LOWER_FIELD_NUMBER: _ClassVar[int]
    SHAPE_UPPER_FIELD_NUMBER: _ClassVar[int]
    SCALE_LOWER_FIELD_NUMBER: _ClassVar[int]
    SCALE_UPPER_FIELD_NUMBER: _ClassVar[int]
    B10_FIELD_NUMBER: _ClassVar[int]
    B10_LOWER_FIELD_NUMBER: _ClassVar[int]
    B10_UPPER_FIELD_NUMBER: _ClassVar[int]
    MEAN_FIELD_NUMBER: _ClassVar[int]
    VAR_SHAPE_FIELD_NUMBER: _ClassVar[int]
    COV_SHAPE_SCALE_FIELD_NUMBER: _ClassVar[int]
    VAR_SCALE_FIELD_NUMBER: _ClassVar[int]
    LOG_LIKELIHOOD_FIELD_NUMBER: _ClassVar[int]
    COVARIANCE_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    DISTRIBUTION_FIELD_NUMBER: _ClassVar[int]
    FLAGGED_FIELD_NUMBER: _ClassVar[int]
    PARAMETER_NAMES_FIELD_NUMBER: _ClassVar[int]
    FULL_COVARIANCE_FIELD_NUMBER: _ClassVar[int]
    REMARKS_FIELD_NUMBER: _ClassVar[int]
    RUNNING_FIELD_NUMBER: _ClassVar[int]
    PLANNED_FIELD_NUMBER: _ClassVar[int]
    lot: str
    index: int
    outcome: Outcome
    message: str
    units: int
    failures: int
    shape: float
    scale: float
    shape_corrected: float
    shape_lower: float
    shape_upper: float
    scale_lower: float
    scale_upper: float
    b10: float
    b10_lower: float
    b10_upper: float
    mean: float
    var_shape: float
    cov_shape_scale: float
    var_scale: float
    log_likelihood: float
    covariance: _containers.RepeatedScalarFieldContainer[float]
    values: _containers.ScalarMap[str, float]
    distribution: str
    flagged: bool
    parameter_names: _containers.RepeatedScalarFieldContainer[str]
    full_covariance: _containers.RepeatedScalarFieldContainer[float]
    remarks: str
    running: int
    planned: int
    def __init__(self, lot: _Optional[str] = ..., index: _Optional[int] = ..., outcome: _Optional[_Union[Outcome, str]] = ..., message: _Optional[str] = ..., units: _Optional[int] = ..., failures: _Optional[int] = ..., shape: _Optional[float] = ..., scale: _Optional[float] = ..., shape_corrected: _Optional[float] = ..., shape_lower: _Optional[float] = ..., shape_upper: _Optional[float] = ..., scale_lower: _Optional[float] = ..., scale_upper: _Optional[float] = ..., b10: _Optional[float] = ..., b10_lower: _Optional[float] = ..., b10_upper: _Optional[float] = ..., mean: _Optional[float] = ..., var_shape: _Optional[float] = ..., cov_shape_scale: _Optional[float] = ..., var_scale: _Optional[float] = ..., log_likelihood: _Optional[float] = ..., covariance: _Optional[_Iterable[float]] = ..., values: _Optional[_Mapping[str, float]] = ..., distribution: _Optional[str] = ..., flagged: _Optional[bool] = ..., parameter_names: _Optional[_Iterable[str]] = ..., full_covariance: _Optional[_Iterable[float]] = ..., remarks: _Optional[str] = ..., running: _Optional[int] = ..., planned: _Optional[int] = ...) -> None: ...

class PackedEstimates(_message.Message):
    __slots__ = ("first_index", "lot", "outcome", "columns", "unlisted")
    FIRST_INDEX_FIELD_NUMBER: _ClassVar[int]
    LOT_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    UNLISTED_FIELD_NUMBER: _ClassVar[int]
    first_index: int
    lot: _containers.RepeatedScalarFieldContainer[str]
    outcome: bytes
    columns: _containers.RepeatedCompositeFieldContainer[PackedColumn]
    unlisted: _containers.RepeatedCompositeFieldContainer[PackedColumn]
    def __init__(self, first_index: _Optional[int] = ..., lot: _Optional[_Iterable[str]] = ..., outcome: _Optional[bytes] = ..., columns: _Optional[_Iterable[_Union[PackedColumn, _Mapping]]] = ..., unlisted: _Optional[_Iterable[_Union[PackedColumn, _Mapping]]] = ...) -> None: ...

class PackedColumn(_message.Message):
    __slots__ = ("name", "floats", "integers", "text_codes", "flags", "texts", "blobs")
    NAME_FIELD_NUMBER: _ClassVar[int]
    FLOATS_FIELD_NUMBER: _ClassVar[int]
    INTEGERS_FIELD_NUMBER: _ClassVar[int]
    TEXT_CODES_FIELD_NUMBER: _ClassVar[int]
    FLAGS_FIELD_NUMBER: _ClassVar[int]
    TEXTS_FIELD_NUMBER: _ClassVar[int]
    BLOBS_FIELD_NUMBER: _ClassVar[int]
    name: str
    floats: bytes
    integers: bytes
    text_codes: bytes
    flags: bytes
    texts: _containers.RepeatedScalarFieldContainer[str]
    blobs: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, name: _Optional[str] = ..., floats: _Optional[bytes] = ..., integers: _Optional[bytes] = ..., text_codes: _Optional[bytes] = ..., flags: _Optional[bytes] = ..., texts: _Optional[_Iterable[str]] = ..., blobs: _Optional[_Iterable[bytes]] = ...) -> None: ...

class Options(_message.Message):
    __slots__ = ("correction", "bounds", "confidence", "sides", "b_life", "distribution", "shape", "reliability_at", "parameters", "drop_zeros", "method", "threshold", "simulations", "seed", "design", "residual_life_at", "sample_moments", "horizon", "worse_than", "false_discovery", "model", "check", "periods", "warranty", "terms", "at", "remarks", "as_of", "observed_until", "cost", "backtests", "repair")
    class AtEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    CORRECTION_FIELD_NUMBER: _ClassVar[int]
    BOUNDS_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    SIDES_FIELD_NUMBER: _ClassVar[int]
    B_LIFE_FIELD_NUMBER: _ClassVar[int]
    DISTRIBUTION_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    RELIABILITY_AT_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    DROP_ZEROS_FIELD_NUMBER: _ClassVar[int]
    METHOD_FIELD_NUMBER: _ClassVar[int]
    THRESHOLD_FIELD_NUMBER: _ClassVar[int]
    SIMULATIONS_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    DESIGN_FIELD_NUMBER: _ClassVar[int]
    RESIDUAL_LIFE_AT_FIELD_NUMBER: _ClassVar[int]
    SAMPLE_MOMENTS_FIELD_NUMBER: _ClassVar[int]
    HORIZON_FIELD_NUMBER: _ClassVar[int]
    WORSE_THAN_FIELD_NUMBER: _ClassVar[int]
    FALSE_DISCOVERY_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    CHECK_FIELD_NUMBER: _ClassVar[int]
    PERIODS_FIELD_NUMBER: _ClassVar[int]
    WARRANTY_FIELD_NUMBER: _ClassVar[int]
    TERMS_FIELD_NUMBER: _ClassVar[int]
    AT_FIELD_NUMBER: _ClassVar[int]
    REMARKS_FIELD_NUMBER: _ClassVar[int]
    AS_OF_FIELD_NUMBER: _ClassVar[int]
    OBSERVED_UNTIL_FIELD_NUMBER: _ClassVar[int]
    COST_FIELD_NUMBER: _ClassVar[int]
    BACKTESTS_FIELD_NUMBER: _ClassVar[int]
    REPAIR_FIELD_NUMBER: _ClassVar[int]
    correction: Correction
    bounds: Bounds
    confidence: float
    sides: Sides
    b_life: _containers.RepeatedScalarFieldContainer[float]
    distribution: Distribution
    shape: float
    reliability_at: _containers.RepeatedScalarFieldContainer[float]
    parameters: Parameters
    drop_zeros: bool
    method: Method
    threshold: bool
    simulations: int
    seed: int
    design: Design
    residual_life_at: _containers.RepeatedScalarFieldContainer[float]
    sample_moments: bool
    horizon: float
    worse_than: float
    false_discovery: float
    model: Model
    check: bool
    periods: int
    warranty: float
    terms: _containers.RepeatedScalarFieldContainer[str]
    at: _containers.ScalarMap[str, str]
    remarks: bool
    as_of: float
    observed_until: float
    cost: float
    backtests: int
    repair: Repair
    def __init__(self, correction: _Optional[_Union[Correction, str]] = ..., bounds: _Optional[_Union[Bounds, str]] = ..., confidence: _Optional[float] = ..., sides: _Optional[_Union[Sides, str]] = ..., b_life: _Optional[_Iterable[float]] = ..., distribution: _Optional[_Union[Distribution, str]] = ..., shape: _Optional[float] = ..., reliability_at: _Optional[_Iterable[float]] = ..., parameters: _Optional[_Union[Parameters, str]] = ..., drop_zeros: _Optional[bool] = ..., method: _Optional[_Union[Method, str]] = ..., threshold: _Optional[bool] = ..., simulations: _Optional[int] = ..., seed: _Optional[int] = ..., design: _Optional[_Union[Design, str]] = ..., residual_life_at: _Optional[_Iterable[float]] = ..., sample_moments: _Optional[bool] = ..., horizon: _Optional[float] = ..., worse_than: _Optional[float] = ..., false_discovery: _Optional[float] = ..., model: _Optional[_Union[Model, str]] = ..., check: _Optional[bool] = ..., periods: _Optional[int] = ..., warranty: _Optional[float] = ..., terms: _Optional[_Iterable[str]] = ..., at: _Optional[_Mapping[str, str]] = ..., remarks: _Optional[bool] = ..., as_of: _Optional[float] = ..., observed_until: _Optional[float] = ..., cost: _Optional[float] = ..., backtests: _Optional[int] = ..., repair: _Optional[_Union[Repair, str]] = ...) -> None: ...
