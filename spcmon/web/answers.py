"""The shapes of the API's answers, for its OpenAPI description. They are those of the commands' JSON."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field


class Problem(BaseModel):
    detail: str = Field(description="What is wrong, starting with the parameter's name if one is at fault.")


class Monitor(BaseModel):
    name: str
    monitor: str = Field(description="The name again, under the key that alerts and snapshots use.")
    state: str
    note: str
    last_reading: datetime | None
    last_check: datetime | None
    distance: float | None
    threshold: float | None
    learned: str | None = Field(
        description="What is normal for the tag, in words. Null if nothing is learned."
    )
    readings: int
    window: int
    left_out: dict[str, int] = Field(description="Rows that are not readings, by reason.")
    late: int
    open_alerts: list[int]
    shelved_until: datetime | None
    baseline_from: datetime | None
    baseline_to: datetime | None


class Alert(BaseModel):
    id: int
    monitor: str
    kind: str
    state: str
    opened_at: datetime = Field(description="In the time of the readings.")
    closed_at: datetime | None
    recorded_at: datetime = Field(description="On the wall clock.")
    snapshot_id: int | None
    explanation: str


class Event(BaseModel):
    id: int
    recorded_at: datetime
    happened_at: datetime
    monitor: str | None
    alert_id: int | None
    snapshot_id: int | None
    action: str
    actor: str
    note: str
    detail: dict[str, Any]


class Reading(BaseModel):
    time: datetime
    value: float | None
    predicted: float | None


class AlertInFull(Alert):
    events: list[Event]
    readings: list[Reading] = Field([], description="Only with `tag`: those that the alert kept.")


class Snapshot(BaseModel):
    id: int
    monitor: str
    window_start: datetime
    window_end: datetime
    distance: float | None = Field(description="The shape finding's statistic; null if there is none.")
    threshold: float | None
    drift: bool
    kind: str | None
    recorded_at: datetime
    score: float = Field(0, description="Only of a unit: the highest share of a limit since the last check.")
    contributions: dict[str, float] = Field({}, description="Only of a unit: the same for each tag.")


class Curve(BaseModel):
    name: str
    x: list[float] = Field(description="The predictor's value, a tool's age in rows, or hours into a cycle.")
    mean: list[float | None] = Field(
        description="With the other curves at their average; null where unknown."
    )
    sd: list[float | None]


class Finding(BaseModel):
    drift: bool
    statistic: float
    threshold: float
    p_value: float
    effect: float


class SnapshotInFull(Snapshot):
    findings: dict[str, Finding] = Field(description="By kind, such as shape, level and spread.")
    alpha: float
    onset_count: int
    sunset_count: int
    seed: int
    method_version: int
    spcmon_version: str | None = Field(description="Null if the snapshot is older than store format 0002.")
    input_hash: str
    reference_hash: str | None
    learned: str | None = Field(description="The normal by which it was judged, in words.")
    normal_hash: str | None
    onset: str = Field(
        description="What the sunset was compared with: rolling, reference, baseline or history."
    )
    baseline: dict[str, Any] | None
    left_out: dict[str, int]
    late: int
    outside_predictor_range: float
    extrapolating: bool
    brief: bool
    settings: dict[str, Any]
    density_series: str = Field(description="What the densities are of: errors, or their innovations.")
    grid: list[float] = Field(description="Errors, in standard deviations, at which the densities are given.")
    onset_density: list[float]
    sunset_density: list[float]
    mode: str = Field("", description="Only if the monitor has one.")
    curves: list[Curve] = Field([], description="Only if some were learned, for predictors, a cycle or wear.")
    density_tag: str = Field("", description="Only of a unit: the tag that the densities are of.")
    readings: list[Reading] = Field([], description="Only with `tag`: those of the window.")
