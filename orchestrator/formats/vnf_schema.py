"""The `vnfs` section of a scenario: a type's figures, and what runs in its containers."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, model_validator

from orchestrator.formats.fields import AnyCase, MatchSection, Number, Section, Share, TransportPort

Function = Literal["firewall", "monitor", "ids", "wan-optimiser", "video-optimiser"]
Verdict = Annotated[Literal["accept", "drop"], AnyCase]

FUNCTION_BY_NAME: dict[str, Function] = {
    "fw": "firewall",
    "firewall": "firewall",
    "ids": "ids",
    "wo": "wan-optimiser",
    "vo": "video-optimiser",
}
SETTINGS_BY_FUNCTION: dict[Function, tuple[str, ...]] = {
    "firewall": ("rules", "default", "stateful"),
    "monitor": (),
    "ids": ("signatures", "action"),
    "wan-optimiser": (),
    "video-optimiser": ("keep", "video_ports"),
}


class FirewallRule(MatchSection):
    action: Verdict


class Settings(Section):
    rules: list[FirewallRule] | None = Field(
        None, max_length=500, description="The first that matches decides."
    )
    default: Verdict | None = Field(None, description="For traffic that no rule matches.")
    stateful: bool | None = Field(None, description="Accept the replies of accepted connections.")
    signatures: list[Annotated[str, Field(min_length=1, max_length=100)]] | None = Field(None, max_length=500)
    action: Annotated[Literal["alert", "drop"], AnyCase] | None = None
    keep: Annotated[Share, Field(le=1)] | None = Field(None, description="The share of video that passes.")
    video_ports: list[TransportPort] | None = Field(None, max_length=500)


class FileSection(Section):
    text: str | None = None
    source: str | None = Field(None, alias="from", description="A text file, relative to the scenario.")

    @model_validator(mode="after")
    def _one_origin(self) -> "FileSection":
        if (self.text is None) == (self.source is None):
            raise ValueError('give either "text" or "from".')
        return self


def _as_shell_line(command: Any) -> Any:
    return ["sh", "-c", command] if isinstance(command, str) else command


Command = Annotated[list[str], BeforeValidator(_as_shell_line, json_schema_input_type=list[str] | str)]


class VnfSection(Section):
    other_spellings: ClassVar[dict[str, str]] = {"licenses": "licences", "env": "environment"}

    efficiency: Number = Field(gt=0, le=1, description="The share of a core's rate that this VNF achieves.")
    licences: int | None = Field(None, ge=0, description="The most instances at once. Left out: no limit.")
    function: Annotated[Function, AnyCase] | None = None
    settings: Settings = Settings()
    image: str | None = Field(None, description="Your own image, in place of a bundled function.")
    command: Command | None = None
    environment: dict[str, str] = {}
    files: dict[Annotated[str, Field(pattern=r"^(/[^/\x00]+){2,}$")], FileSection] = {}
    capabilities: list[Annotated[str, Field(pattern=r"^[A-Za-z_]+$")]] = []
    ready: Command | None = None

    @model_validator(mode="after")
    def _bundled_or_own(self) -> "VnfSection":
        for_images = {"command", "environment", "files", "capabilities", "ready"} & self.model_fields_set
        if for_images and self.image is None:
            raise ValueError(f'"{min(for_images)}" needs "image".')
        if self.image and {"function", "settings"} & self.model_fields_set:
            raise ValueError('"function" and "settings" are for bundled VNFs. Remove them or "image".')
        return self
