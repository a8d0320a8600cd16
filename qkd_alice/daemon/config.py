"""Alice's configuration."""

from pydantic import Field

from common.config.schema import Address, Daemon, Link, Metrics


class MetricsEndpoint(Metrics):
    listen: Address | None = "127.0.0.1:9471"


class AliceLink(Link):
    leak_limit: float | None = Field(None, gt=0)


class AliceConfig(Daemon):
    listen: Address
    link: AliceLink
    metrics: MetricsEndpoint = MetricsEndpoint()

    @property
    def all_links(self) -> list[AliceLink]:
        return [self.link]
