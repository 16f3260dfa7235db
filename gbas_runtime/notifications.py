"""The [notifications] table, as far as a site file and an aircraft file share it."""

import re
from typing import Annotated, Any, ClassVar

from pydantic import Field, field_validator, model_validator

from gbas_core.broadcast import MAX_RECEIVERS
from gbas_formats.settings.fields import Text, Texts
from gbas_formats.settings.toml import Settings
from gbas_formats.text import quoted


class Notifications(Settings):
    """Apprise's URLs hold passwords and tokens, and recordings copy this file: it only says where they are."""

    labels: ClassVar[tuple[str, ...]]  # of the service's alarms, and of the faults that notifications find themselves

    urls_env: Annotated[str, Field(pattern=r"^\w{1,100}$")] = "GBAS_NOTIFY_URLS"
    urls_file: Text | None = None
    ignore: Texts = Field(default_factory=list)

    @model_validator(mode="before")
    @classmethod
    def _holds_no_url(cls, values: Any) -> Any:
        if "://" in str(values):
            raise ValueError(
                "a URL is a secret, and recordings copy this file. Put it into the environment variable "
                "GBAS_NOTIFY_URLS, or into a file that urls_file names"
            )
        return values

    @field_validator("ignore")
    @classmethod
    def _names_faults(cls, labels: list[str]) -> list[str]:
        labels = [label.strip().lower() for label in labels]
        for label in labels:
            if re.sub(rf"_[1-{MAX_RECEIVERS}]$", "_N", label) not in cls.labels:
                raise ValueError(
                    f"{quoted(label)} is no label. List any of {', '.join(cls.labels)}, with a receiver's number for N"
                )
        return labels
