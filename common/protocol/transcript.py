"""Everything said about one block, byte for byte."""

from common.pb import link_v1_pb2 as pb


class Transcript:
    def __init__(self) -> None:
        self.requests: list[bytes] = []
        self.answers: list[bytes] = []
        self.size = 0

    def __len__(self) -> int:
        return len(self.requests)

    def append(self, request: bytes, answer: bytes) -> None:
        self.requests.append(request)
        self.answers.append(answer)
        self.size += len(request) + len(answer)

    def closed_with(self, block_id: str, outcome: pb.Outcome) -> list[bytes]:
        """List the parts that a block's tags cover."""
        ending = outcome.SerializeToString(deterministic=True)
        return [block_id.encode(), *self.requests, *self.answers, ending]
