"""One direction of an imperfect link."""

import heapq
import itertools
import random

from ..config.simulation import Faults

_REORDER_DELAY_S = 0.05


class Radio:
    def __init__(self, latency_s: float, faults: Faults, rng: random.Random) -> None:
        self._latency_s, self._faults, self._rng = latency_s + faults.delay_s, faults, rng
        self._in_flight: list[tuple[float, int, bytes]] = []
        self._order = itertools.count()
        self.silent_until_s = 0.0

    def send(self, now_s: float, packet: bytes) -> None:
        faults, chance = self._faults, self._rng.random
        if now_s < self.silent_until_s or chance() < faults.loss:
            return
        if chance() < faults.garbage:
            packet = self._rng.randbytes(self._rng.randint(1, 40)) + packet
        copies = 2 if chance() < faults.duplicates else 1
        for _ in range(copies):
            late_s = faults.jitter_s * chance()
            if chance() < faults.reordering:
                late_s += _REORDER_DELAY_S
            due_s = now_s + self._latency_s + late_s
            heapq.heappush(self._in_flight, (due_s, next(self._order), packet))

    def arrived(self, now_s: float) -> list[bytes]:
        packets = []
        while self._in_flight and self._in_flight[0][0] <= now_s + 1e-9:
            packets.append(heapq.heappop(self._in_flight)[2])
        return packets
