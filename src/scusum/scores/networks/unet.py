"""A convolutional U-Net, for frames that are images or fields."""

import zlib

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from scusum.errors import InputError
from scusum.scores.networks.base import Sample, ScoreNetwork, Terms, along


class UNetScore(ScoreNetwork):
    """ψ = −r + U(r, x), with r the step y − x₋₁ over its deviation.

    The divergence is Hutchinson's estimate from `probes` sign vectors. They are drawn from `probe_seed`
    and the signs of the pair's own step, so a pair gets the same ones in any batch and from any model,
    while different pairs get independent ones.
    """

    dense = False
    scaling = "planes"  # a convolution needs every pixel of a plane in the same units
    scoring_dtype = torch.float32
    spread: Tensor

    def __init__(
        self,
        dim: int,
        order: int,
        shape: tuple[int, ...] | None,
        width: int,
        depth: int,
        padding: str,
        probes: int,
        probe_seed: int,
    ) -> None:
        super().__init__(dim, order, shape)
        if shape is None or len(shape) != 3:
            raise InputError(
                "model=unet needs images or fields: a .npy file of shape (n, C, H, W), without context."
            )
        if min(shape[1:]) < 2 ** (depth + 1):
            raise InputError(
                f"model.depth={depth} halves frames of {shape[1]}×{shape[2]} too often. Lower it."
            )
        if padding not in ("zeros", "circular", "replicate", "reflect"):
            raise InputError(
                f"model.padding={padding} is unknown. Choose zeros, circular, replicate or reflect."
            )
        if probes < 1:
            raise InputError(f"model.probes={probes} must be at least 1.")
        self.image, self.probes, self.probe_seed = shape, probes, probe_seed
        self.scoring_rows = max((1 << 16) // dim, 1)
        self.register_buffer("spread", torch.ones(dim))

        def convolution(inputs: int, outputs: int) -> nn.Conv2d:
            return nn.Conv2d(inputs, outputs, 3, padding=1, padding_mode=padding)  # type: ignore[arg-type]

        planes = (order + 1) * shape[0]
        widths = [width * 2**level for level in range(depth + 1)]
        self.down = nn.ModuleList(map(convolution, [planes, *widths[:-1]], widths))
        self.up = nn.ModuleList(convolution(3 * size, size) for size in reversed(widths[:-1]))
        self.head = convolution(width + planes, shape[0])
        for parameter in self.head.parameters():
            nn.init.zeros_(parameter)

    def _by_plane(self, values: Tensor) -> Tensor:
        """The mean over pairs and pixels of each plane, repeated for its pixels."""
        planes = values.reshape(len(values), self.image[0], -1).mean(dim=(0, 2))
        return planes.repeat_interleave(self.dim // self.image[0])

    def start(self, training: Sample, validation: Sample) -> None:
        self.spread.copy_(
            self._by_plane((training.y - training.x[:, -self.dim :]) ** 2).sqrt().clamp(min=1e-6)
        )

    def whiten(self, y: Tensor, x: Tensor) -> Tensor:
        return (y - x[:, -self.dim :]) / self.spread

    def carry(self, directions: Tensor) -> Tensor:
        return directions / (self.spread if directions.ndim == 1 else self.spread[:, None])

    def forward(self, y: Tensor, x: Tensor) -> Tensor:
        return self.field(self.whiten(y, x), x) / self.spread

    def field(self, r: Tensor, x: Tensor) -> Tensor:
        h = planes = torch.cat([r, x], dim=1).reshape(len(r), -1, *self.image[1:])
        skips: list[Tensor] = []
        for layer in self.down:
            h = functional.silu(layer(functional.avg_pool2d(h, 2) if skips else h))
            skips.append(h)
        for layer, skip in zip(self.up, reversed(skips[:-1]), strict=True):
            h = functional.silu(layer(torch.cat([functional.interpolate(h, skip.shape[2:]), skip], dim=1)))
        return self.head(torch.cat([h, planes], dim=1)).flatten(1) - r

    def terms(self, r: Tensor, x: Tensor, directions: Tensor | None = None) -> Terms:
        keys = np.packbits((r > 0).cpu().numpy(), axis=1)
        generators = (np.random.default_rng([self.probe_seed, zlib.crc32(key)]) for key in keys)
        signs = np.stack([rng.integers(0, 2, (self.probes, self.dim)) for rng in generators], axis=1)
        psi, pull_back = torch.func.vjp(lambda at: self.field(at, x), r)[:2]
        back = directions.T if directions is not None and directions.ndim == 2 else directions
        curvature = torch.zeros_like(psi)
        for probe in torch.from_numpy(2 * signs - 1).to(r):
            curvature = curvature + probe * along(pull_back(along(probe, back))[0], directions)
        return Terms(0.5 * along(psi, directions) ** 2 + curvature / self.probes)

    def precision(self, sample: Sample) -> Tensor:
        return self._by_plane(self(*(part[: 4 * self.scoring_rows] for part in sample)) ** 2)
