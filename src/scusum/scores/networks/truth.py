"""A simulated kernel's own score and likelihood, in the place of a learned one."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.kernels import kernel_pair
from scusum.scores.networks.base import Sample, ScoreNetwork, Terms, along


class TrueScore(ScoreNetwork):
    """Nothing is learned: every value comes from regime `regime` of the kernel named `kernel`."""

    scaling = "nothing"  # the kernel works in the data's units
    has_density = has_density_terms = True
    knows_precision = True
    stand_in = "linear"
    information: Tensor

    def __init__(self, dim: int, order: int, shape: tuple[int, ...] | None, kernel: str, regime: str) -> None:
        super().__init__(dim, order, shape)
        if regime not in ("pre", "post"):
            raise InputError("model=truth needs model.kernel=NAME, and model.regime=pre or post.")
        self.kernel = kernel_pair(kernel)[regime == "post"]
        if dim != self.kernel.dim:
            raise InputError(f"Kernel {kernel} has {self.kernel.dim} channels, but the data has {dim}.")
        if order < self.kernel.order:
            raise InputError(
                f"Kernel {kernel} looks {self.kernel.order} frames back. Set order={self.kernel.order}."
            )
        self.register_buffer("information", torch.ones(()))  # the Fisher information of the noise

    @classmethod
    def known_order(cls, settings: Mapping[str, Any]) -> int | None:
        return kernel_pair(settings["kernel"])[0].order if settings["kernel"] else 1

    @classmethod
    def for_source(cls, settings: Mapping[str, Any], kernel: str | None, regime: str) -> dict[str, Any]:
        if (kernel := settings["kernel"] or kernel) is None:
            raise InputError("model=truth needs the kernel that the data is from. Set model.kernel=NAME.")
        return {**settings, "kernel": kernel, "regime": settings["regime"] or regime}

    def _past(self, x: Tensor) -> Array:
        return x[:, -self.kernel.order * self.dim :].cpu().numpy()

    def _derivatives(self, y: Tensor, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The score, the diagonal of its Jacobian, and 1/σ²."""
        past = self._past(x)
        first, second = self.kernel.derivatives(y.cpu().numpy(), past)
        p = torch.as_tensor(self.kernel.scale(past) ** -2.0, dtype=y.dtype).to(y).expand_as(y)
        return torch.from_numpy(first).to(y), torch.from_numpy(second).to(y), p

    def start(self, training: Sample, validation: Sample) -> None:
        _, second, p = self._derivatives(*training)
        self.information.copy_(-(second / p).mean())

    def field(self, r: Tensor, x: Tensor) -> Tensor:
        return self._derivatives(r, x)[0]

    def terms(self, r: Tensor, x: Tensor, directions: Tensor | None = None) -> Terms:
        first, second, p = self._derivatives(r, x)
        squares = None if directions is None else directions**2
        curvature = along(second, squares)
        if directions is not None and directions.ndim == 2:  # the Jacobian need not be diagonal
            found = self.kernel.curvature(r.cpu().numpy(), self._past(x), directions.cpu().numpy())
            curvature = torch.from_numpy(found).to(r)
        hyvarinen = 0.5 * along(first, directions) ** 2 + curvature
        return Terms(hyvarinen, along(p * self.information, squares))

    def precision(self, sample: Sample) -> Tensor:
        return self._derivatives(*sample)[2].mean(dim=0) * self.information

    def log_density_terms(self, r: Tensor, x: Tensor) -> Tensor:
        values = self.kernel.log_density_terms(r.cpu().numpy(), self._past(x))
        return torch.from_numpy(values).to(r)
