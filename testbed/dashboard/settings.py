"""Which station to watch: from its site file, from an aircraft's file, or from a file of the dashboard's own."""

from pathlib import Path

from pydantic import Field

from airborne_client.aircraft import Aircraft
from gbas_formats.settings.fields import Name, Text
from gbas_formats.settings.toml import Settings, read_toml, validate
from gbas_runtime.recording.layout import HISTORY, service_folder_name
from lgf_service.site import Site
from protocol.mqtt.broker import BrokerSettings
from protocol.signing import PublicKey, load_public_key
from testbed.dashboard.feeds import MAX_STATIONS, LiveFeed


class DashboardFile(Settings):
    """For a broker that gives the dashboard an account of its own."""

    station: Name = "lgf"
    station_key: Text | None = None
    station_keys: dict[Name, Text] = Field(default={}, max_length=MAX_STATIONS - 1)  # of the broker's other stations
    broker: BrokerSettings = BrokerSettings()


def live_feed(path: Path) -> LiveFeed:
    tables = read_toml(path)
    if "receivers" in tables:
        site = validate(tables, Site, str(path))
        feed = LiveFeed(site.broker.anchored(path.parent), site.name)
        if site.recording:
            recorded = path.parent / Path(site.recording.directory).expanduser()
            feed.history_file = recorded / service_folder_name("lgf", site.name) / HISTORY
        return feed
    settings: Aircraft | DashboardFile = (
        validate(tables, Aircraft, str(path)) if "receiver" in tables else validate(tables, DashboardFile, str(path))
    )

    def key(name: str) -> PublicKey:
        return load_public_key(path.parent / Path(name).expanduser())

    named = settings.station_keys if isinstance(settings, DashboardFile) else {}
    keys = {station: key(name) for station, name in named.items()}
    common = key(settings.station_key) if settings.station_key else None
    return LiveFeed(settings.broker.anchored(path.parent), settings.station, common, keys)
