"""The states that sources bring. They follow the model's own, in the order that they were heard."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kf_fusion.filters.kalman import Array
from kf_fusion.models.measurements import Shows


class Belief(NamedTuple):
    x: Array
    P: Array


class Block(NamedTuple):
    """A scale, an offset or an origin."""

    owner: str  # the input's name
    label: str
    sigmas: tuple[float, ...]  # before anything is learnt
    mean: tuple[float, ...] = ()  # likewise; zero if there is none
    walks: tuple[float, ...] = ()  # in √s
    walks_by_way: tuple[float, ...] = ()  # in √m
    lasts_s: float = math.inf  # if finite, it wanders about zero within its sigmas
    witnesses: tuple[Shows, ...] = ()  # it moves only while another input shows one of these
    is_kept: bool = True  # from one track to the next

    @property
    def key(self) -> str:
        return f"{self.owner}/{self.label}"

    def prior(self) -> Belief:
        return Belief(np.zeros(len(self.sigmas)) + (self.mean or 0.0), np.diag(self.sigmas) ** 2)


class Extras:
    """Where the blocks are in a state, and which states may not move. Never changed once made."""

    def __init__(
        self, start: int, priors: Sequence[tuple[Block, Belief]] = (), held: Sequence[int] = ()
    ) -> None:
        self.start, self.priors, self.held = start, priors, np.array(held, dtype=int)
        self.blocks = [block for block, _ in priors]
        self.spans: dict[str, slice] = {}
        self.size = start
        for block in self.blocks:
            self.spans[block.key] = slice(self.size, self.size + len(block.sigmas))
            self.size += len(block.sigmas)
        self._drifts = [
            (walk**2, by_way**2, block.lasts_s, sigma**2)
            for block in self.blocks
            for sigma, walk, by_way in zip(
                block.sigmas,
                block.walks or [0.0] * len(block.sigmas),
                block.walks_by_way or [0.0] * len(block.sigmas),
                strict=True,
            )
        ]

    def including(self, blocks: Iterable[Block], learnt: Mapping[str, Belief]) -> "Extras":
        new = [(b, learnt.get(b.key) or b.prior()) for b in blocks if b.key not in self.spans]
        return Extras(self.start, [*self.priors, *new], self.held.tolist()) if new else self

    def indices(self, blocks: Iterable[Block]) -> list[int]:
        spans = (self.spans[block.key] for block in blocks)
        return [index for span in spans for index in range(span.start, span.stop)]

    def holding(self, held: list[int]) -> "Extras":
        """These keep their value, and their doubt still counts (Schmidt's consider states)."""
        return self if held == self.held.tolist() else Extras(self.start, self.priors, held)

    def grown(self, x: Array, P: Array) -> tuple[Array, Array]:
        """With the blocks that a state lacks."""
        size = len(x)
        if size == self.size:
            return x, P
        x, P = np.pad(x, (0, self.size - size)), np.pad(P, (0, self.size - size))
        for (_, prior), span in zip(self.priors, self.spans.values(), strict=True):
            if span.start >= size:
                x[span], P[span, span] = prior
        return x, P

    def drift(self, x: Array, F: Array, Q: Array, dt: float, way: float) -> None:
        """Fill in their part of a step."""
        for i, (walk, by_way, lasts_s, variance) in enumerate(self._drifts, self.start):
            noise = walk * dt + by_way * way
            if lasts_s < math.inf:
                F[i, i] = kept = math.exp(-dt / lasts_s)
                x[i] *= kept
                noise += variance * (1 - kept * kept)
            Q[i, i] = noise
