"""Choosing the model by what the IMU sends, and making its filters."""

from kf_fusion.fusion.frames import Mounting
from kf_fusion.fusion.imu.inspection import Acceleration
from kf_fusion.fusion.navigation.imu_driven_filter import ImuDrivenFilter, Surroundings
from kf_fusion.fusion.navigation.inertial_filter import InertialFilter
from kf_fusion.fusion.navigation.linear_filter import LinearFilter
from kf_fusion.fusion.navigation.modes import Cause
from kf_fusion.fusion.navigation.registry import REGISTRY, Filters, on_wheels
from kf_fusion.fusion.navigation.supervisor import Supervisor
from kf_fusion.fusion.readings import Imu
from kf_fusion.fusion.settings import Settings
from kf_fusion.fusion.sources.source import NOT_READY
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.model import Model


def filters_of(name: str, settings: Settings, mounting: Mounting) -> Filters:
    # Until auto has chosen, the fallback of the inertial model keeps all three axes.
    return REGISTRY["inertial" if name == "auto" else name](settings, mounting)


class ModelChoice:
    def __init__(
        self,
        settings: Settings,
        mounting: Mounting,
        supervisor: Supervisor,
        surroundings: Surroundings,
    ) -> None:
        self.name, self.mounting, self._settings = settings.model, mounting, settings
        self._supervisor, self._surroundings = supervisor, surroundings
        self._inspection, self._notices = surroundings.inspection, surroundings.notices
        self._imu_kind: tuple[object, ...] = ()  # what the inspection has found
        self._resting: ImuDrivenFilter | None = None  # the IMU's own, while the wheels stand in
        self._wheel_scale_sigma = 0.0  # of their yaw rate, when they took over

    @property
    def has_seen_imu(self) -> bool:
        return bool(self._imu_kind)

    @property
    def hindrance(self) -> str | None:
        """Why a reading that needs the inertial model is dropped, if it is."""
        if isinstance(self._supervisor.imu, InertialFilter):
            return None
        is_undecided = not self._imu_kind and self.name in ("auto", "inertial")
        return NOT_READY if is_undecided else "needs the inertial model"

    @property
    def takes_stand_in(self) -> bool:
        is_linear = isinstance(self._supervisor.imu, LinearFilter)
        return self._settings.model in ("auto", "inertial") and not is_linear

    def inspect(self, sample: Imu, received: int) -> bool:
        """`received` counts all samples. True if the IMU has proved to be of another kind."""
        inspection = self._inspection
        has_looked = inspection.add(sample, received)
        if not has_looked or (inspection.acceleration, inspection.has_gyro) == self._imu_kind:
            return False
        self._imu_kind = (inspection.acceleration, inspection.has_gyro)
        cause = Cause.IMU_CHANGED if self._supervisor.imu else Cause.IMU_INTERRUPTED
        self._supervisor.hand_over(cause, self._for_the_imu())
        self._resting = None
        return True

    def do_without_imu(self) -> None:
        if self.name == "auto":
            self._choose("nav_2d", "no IMU has been heard")

    def let_wheels_stand_in(self, scale_sigma: float) -> None:
        if self._settings.model == "auto":
            self._choose("inertial", "the wheels give a yaw rate, and stand in for the IMU")
        self._resting, self._wheel_scale_sigma = self._supervisor.imu, scale_sigma
        parts = self._wheel_model(), self._settings, Mounting(), self._surroundings
        self._hand_over(InertialFilter(*parts, is_on_wheels=True))

    def take_imu_back(self) -> None:
        resting, self._resting = self._resting, None
        self._hand_over(resting)

    def retune(self, settings: Settings) -> None:
        """Take up changed noise settings, keeping the state."""
        self._settings = self._supervisor.gps.settings = settings
        self._supervisor.gps.change_model(self._filters().gps)
        for imu, model in self._models():
            imu.retune(model, settings)

    def remount(self, mounting: Mounting) -> None:
        self.mounting = mounting
        for imu, model in self._models():
            imu.remount(model, Mounting() if imu.is_on_wheels else mounting)

    def _models(self) -> list[tuple[ImuDrivenFilter, Model]]:
        """Each filter, with the model that it should have now."""
        return [
            (imu, model)
            for imu in filter(None, (self._supervisor.imu, self._resting))
            if (model := self._wheel_model() if imu.is_on_wheels else self._filters().imu)
        ]

    def _hand_over(self, successor: ImuDrivenFilter | None) -> None:
        imu = self._supervisor.imu
        if successor:
            successor.integral, successor.is_placed = None, bool(imu and imu.is_placed)
        self._supervisor.hand_over(Cause.IMU_INTERRUPTED, successor)

    def _for_the_imu(self) -> ImuDrivenFilter | None:
        settings, inspection = self._settings, self._inspection
        in_body = settings.accel_frame == "body"
        feels_gravity = in_body and inspection.acceleration is Acceleration.WITH_GRAVITY
        lack = "gravity, in m/s^2 and its own axes" if not feels_gravity else "a gyro in rad/s"
        is_raw = feels_gravity and inspection.has_gyro
        if settings.model == "auto" and is_raw:
            self._choose("inertial", "the IMU has a gyro and feels gravity")
        elif settings.model == "auto":
            self._choose("nav_2d", f"the IMU lacks {lack}")
        self._notices.clear("imu_unfit")
        model, parts = self._filters().imu, (settings, self.mounting, self._surroundings)
        if not isinstance(model, Inertial):
            is_usable = inspection.acceleration is not Acceleration.UNUSABLE
            return LinearFilter(model, *parts) if model and is_usable else None
        if is_raw:
            return InertialFilter(model, *parts, is_on_wheels=False)
        self._notices.warn(
            "imu_unfit",
            f"the inertial model needs an IMU with {lack}, so the filter runs on GPS alone: "
            "use the driver's raw topic, or set model: auto",
        )
        return None

    def _wheel_model(self) -> Inertial:
        model = filters_of("inertial", self._settings, self.mounting).imu
        assert isinstance(model, Inertial)
        return Inertial(on_wheels(model.tuning, self._wheel_scale_sigma))

    def _filters(self) -> Filters:
        return filters_of(self.name, self._settings, self.mounting)

    def _choose(self, name: str, why: str) -> None:
        if name != self.name:
            self.name = name
            self._notices.announce("model_choice", f"model auto chose {name}: {why}")
            self._supervisor.gps.change_model(self._filters().gps)
