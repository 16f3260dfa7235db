"""The receivers that can be emulated: their version strings, their settings and the factory's values.

The keys are written out rather than taken from pyubx2, so that the driver and the device cannot share a mistake.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

# Each setting's key and its value at power-up.
_SETTINGS = {
    "RATE_MEAS": (0x30210001, 1000),
    "RATE_NAV": (0x30210002, 1),
    "RATE_TIMEREF": (0x20210003, 1),
    "NAVSPG_DYNMODEL": (0x20110021, 0),
    "TMODE_MODE": (0x20030001, 0),
    "ITFM_ENABLE": (0x1041000D, 0),
    "HW_ANT_CFG_OPENDET": (0x10A30031, 1),  # as on a board that is sold with an antenna supervisor
    "UART1_BAUDRATE": (0x40520001, 38_400),
    "UART1OUTPROT_UBX": (0x10740001, 1),
    "UART1OUTPROT_NMEA": (0x10740002, 1),
    "UART1OUTPROT_RTCM3X": (0x10740004, 1),
    "UART2_BAUDRATE": (0x40530001, 38_400),
    "UART2OUTPROT_UBX": (0x10760001, 0),
    "UART2OUTPROT_NMEA": (0x10760002, 0),
    "UART2OUTPROT_RTCM3X": (0x10760004, 1),
    "USBOUTPROT_UBX": (0x10780001, 1),
    "USBOUTPROT_NMEA": (0x10780002, 1),
    "USBOUTPROT_RTCM3X": (0x10780004, 1),
    "INFMSG_UBX_UART1": (0x20920002, 0),
    "INFMSG_UBX_UART2": (0x20920003, 0),
    "INFMSG_UBX_USB": (0x20920004, 0),
    "MSGOUT_UBX_RXM_RAWX_UART1": (0x209102A5, 0),
    "MSGOUT_UBX_RXM_RAWX_UART2": (0x209102A6, 0),
    "MSGOUT_UBX_RXM_RAWX_USB": (0x209102A7, 0),
    "MSGOUT_UBX_RXM_SFRBX_UART1": (0x20910232, 0),
    "MSGOUT_UBX_RXM_SFRBX_UART2": (0x20910233, 0),
    "MSGOUT_UBX_RXM_SFRBX_USB": (0x20910234, 0),
    "MSGOUT_UBX_NAV_PVT_UART1": (0x20910007, 0),
    "MSGOUT_UBX_NAV_PVT_UART2": (0x20910008, 0),
    "MSGOUT_UBX_NAV_PVT_USB": (0x20910009, 0),
    "MSGOUT_UBX_NAV_STATUS_UART1": (0x2091001B, 0),
    "MSGOUT_UBX_NAV_STATUS_UART2": (0x2091001C, 0),
    "MSGOUT_UBX_NAV_STATUS_USB": (0x2091001D, 0),
    "MSGOUT_UBX_MON_RF_UART1": (0x2091035A, 0),
    "MSGOUT_UBX_MON_RF_UART2": (0x2091035B, 0),
    "MSGOUT_UBX_MON_RF_USB": (0x2091035C, 0),
    "MSGOUT_UBX_SEC_SIG_UART1": (0x20910635, 0),
    "MSGOUT_UBX_SEC_SIG_UART2": (0x20910636, 0),
    "MSGOUT_UBX_SEC_SIG_USB": (0x20910637, 0),
    "SIGNAL_GPS_ENA": (0x1031001F, 1),
    "SIGNAL_GPS_L1CA_ENA": (0x10310001, 1),
    "SIGNAL_GPS_L2C_ENA": (0x10310003, 1),
    "SIGNAL_GPS_L5_ENA": (0x10310004, 1),
    "SIGNAL_GAL_ENA": (0x10310021, 1),
    "SIGNAL_GAL_E1_ENA": (0x10310007, 1),
    "SIGNAL_GAL_E5A_ENA": (0x10310009, 1),
    "SIGNAL_GAL_E5B_ENA": (0x1031000A, 1),
    "SIGNAL_SBAS_ENA": (0x10310020, 1),
    "SIGNAL_BDS_ENA": (0x10310022, 1),
    "SIGNAL_BDS_B1_ENA": (0x1031000D, 1),
    "SIGNAL_BDS_B1C_ENA": (0x1031000F, 1),
    "SIGNAL_BDS_B2_ENA": (0x1031000E, 1),
    "SIGNAL_BDS_B2A_ENA": (0x10310028, 1),
    "SIGNAL_BDS_B3_ENA": (0x10310010, 1),
    "BDS_USE_GEO_PRN": (0x10340014, 0),
    "SIGNAL_QZSS_ENA": (0x10310024, 1),
    "SIGNAL_QZSS_L1CA_ENA": (0x10310012, 1),
    "SIGNAL_QZSS_L2C_ENA": (0x10310015, 1),
    "SIGNAL_QZSS_L5_ENA": (0x10310017, 1),
    "SIGNAL_GLO_ENA": (0x10310025, 1),
    "SIGNAL_HEALTH_L5": (0x10320001, 0),
}
NAMES = {key: name for name, (key, _) in _SETTINGS.items()}

_L2_KEYS = ("SIGNAL_GPS_L2C", "SIGNAL_GAL_E5B", "SIGNAL_BDS_B2_", "SIGNAL_QZSS_L2C")
_L5_KEYS = ("SIGNAL_GPS_L5", "SIGNAL_GAL_E5A", "SIGNAL_BDS_B2A", "SIGNAL_QZSS_L5", "SIGNAL_HEALTH_L5")
_X20_KEYS = ("SIGNAL_BDS_B1C", "SIGNAL_BDS_B3")


@dataclass(frozen=True, slots=True, kw_only=True)
class DeviceModel:
    module: str
    firmware: str
    protocol: str
    hardware: str = "00190000"
    lacks: tuple[str, ...] = ()  # the beginnings of the names of the settings that it refuses
    optional_signals: tuple[str, ...] = ()  # those without which it still tracks their constellation
    tells_port: bool = True  # answers the old CFG-PRT poll
    tells_output_port: bool = False  # in MON-COMMS

    def factory_settings(self) -> dict[str, int]:
        return {name: value for name, (_, value) in _SETTINGS.items() if not name.startswith(self.lacks)}


_F9P = DeviceModel(module="ZED-F9P", firmware="HPG 1.50", protocol="27.50", lacks=(*_L5_KEYS, *_X20_KEYS, "ITFM"))
_OLD_LACKS = (*_L5_KEYS, *_X20_KEYS, "MSGOUT_UBX_SEC", "UART2OUTPROT_UBX", "BDS_USE_GEO")

MODELS: Mapping[str, DeviceModel] = {
    "f9p": _F9P,
    "f9p-old": replace(_F9P, firmware="HPG 1.13", protocol="27.12", lacks=_OLD_LACKS),
    "f9p-l5": replace(_F9P, firmware="HPGL1L5 1.40", protocol="27.40", lacks=(*_L2_KEYS, *_X20_KEYS)),
    "f9t": DeviceModel(module="ZED-F9T", firmware="TIM 2.20", protocol="29.20", lacks=(*_L2_KEYS, *_X20_KEYS)),
    "x20p": DeviceModel(
        module="ZED-X20P",
        firmware="HPG 2.02",
        protocol="50.10",
        hardware="000B0000",
        lacks=("SIGNAL_GAL_E5B", "SIGNAL_BDS_B2_", "SIGNAL_GLO", "ITFM"),
        optional_signals=_X20_KEYS,
        tells_port=False,
        tells_output_port=True,
    ),
}


def raw_output(interval_s: float = 0.5, baud: int = 460_800) -> dict[str, int]:
    """The settings that an owner would save to use a receiver with `listen_only`."""
    outputs = {name: 1 for name in _SETTINGS if name.startswith("MSGOUT_UBX_RXM") and "UART2" not in name}
    return {"RATE_MEAS": round(1000 * interval_s), "UART1_BAUDRATE": baud, **outputs}
