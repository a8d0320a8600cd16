"""A count of leaked bits, by kind."""

from dataclasses import dataclass

from common.pb import link_v1_pb2 as pb


@dataclass(slots=True)
class Leak:
    syndrome: int = 0
    punctured: int = 0
    disclosed: int = 0
    tags: int = 0

    def add(self, other: "Leak") -> None:
        self.syndrome += other.syndrome
        self.punctured += other.punctured
        self.disclosed += other.disclosed
        self.tags += other.tags

    def without(self, part: "Leak") -> "Leak":
        return Leak(
            self.syndrome - part.syndrome,
            self.punctured - part.punctured,
            self.disclosed - part.disclosed,
            self.tags - part.tags,
        )

    def message(self) -> pb.Leak:
        return pb.Leak(
            syndrome=self.syndrome,
            punctured=self.punctured,
            disclosed=self.disclosed,
            tags=self.tags,
        )


def leaked_bits(leak: Leak | pb.Leak) -> int:
    return leak.syndrome - leak.punctured + leak.disclosed + leak.tags


def whole_leak(outcome: pb.Outcome) -> pb.Leak:
    parts = (outcome.leak, outcome.dropped_leak)
    fields = (field.name for field in pb.Leak.DESCRIPTOR.fields)
    return pb.Leak(**{name: sum(getattr(part, name) for part in parts) for name in fields})
