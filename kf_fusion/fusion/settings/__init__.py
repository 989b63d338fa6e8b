"""The settings, and how any setting is declared and checked."""

from kf_fusion.fusion.settings.declaration import Declared, SettingError, Spec, setting
from kf_fusion.fusion.settings.filter import GPS_ONLY_MODELS, MODELS, Settings

__all__ = ["GPS_ONLY_MODELS", "MODELS", "Declared", "SettingError", "Settings", "Spec", "setting"]
