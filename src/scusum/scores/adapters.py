"""A user's network and objective, in the forms that the rest of scusum works with."""

import copy
import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.attention import SDPBackend, sdpa_kernel

from scusum.errors import InputError
from scusum.scores.networks.base import ScoreNetwork, Terms, as_matrix


class ModuleScore(ScoreNetwork):
    """Any `nn.Module` whose `forward(y, x)` is the score. Its exact divergence comes from autograd."""

    def __init__(
        self, dim: int, order: int, shape: tuple[int, ...] | None, build: Callable[..., nn.Module]
    ) -> None:
        super().__init__(dim, order, shape)
        wants_shape = "shape" in inspect.signature(build).parameters
        self.module = build(dim, order, shape=shape) if wants_shape else build(dim, order)
        self._differentiates = False  # whether `forward` takes the gradient of an energy
        self.eval()
        self._try_out()

    def _try_out(self) -> None:
        """Check the output's shape, give lazy layers their sizes, and see whether float64 works."""
        y, x = torch.zeros(3, self.dim), torch.zeros(3, self.order * self.dim)
        with torch.no_grad():
            try:
                psi = self.field(y, x)
                self._differentiates = getattr(psi, "requires_grad", False)
            except RuntimeError:  # any other cause fails again
                self._differentiates = True
            psi = self.field(y, x)
            if not isinstance(psi, Tensor) or psi.shape != y.shape:
                found = tuple(psi.shape) if isinstance(psi, Tensor) else type(psi).__name__
                raise InputError(
                    f"{type(self.module).__name__}.forward(y, x) must give the score, in the shape of y. "
                    f"For y {tuple(y.shape)} and x {tuple(x.shape)} it gave {found}."
                )
            try:
                works = copy.deepcopy(self).double().field(y.double(), x.double()).dtype == torch.float64
            except RuntimeError:  # it makes float32 tensors of its own
                works = False
        self.scoring_dtype = torch.float64 if works else torch.float32

    def field(self, r: Tensor, x: Tensor) -> Tensor:
        if not self._differentiates:
            return self._call(r, x)
        keeps_graph = torch.is_grad_enabled()
        with torch.inference_mode(False), torch.enable_grad():
            psi = self._call(r if r.requires_grad else r.clone().requires_grad_(), x)
        return psi if keeps_graph or not isinstance(psi, Tensor) else psi.detach()

    def _call(self, r: Tensor, x: Tensor) -> Tensor:
        # The fused kernels of attention and of recurrent layers have no second derivative.
        with sdpa_kernel(SDPBackend.MATH), torch.backends.cudnn.flags(enabled=False):
            return self.module(r.clone(), x.clone())  # copies, as it may work in place

    def terms(self, r: Tensor, x: Tensor, directions: Tensor | None = None) -> Terms:
        # torch.func, which the base class uses, refuses custom autograd functions and changing buffers.
        training = torch.is_grad_enabled()
        with torch.inference_mode(False), torch.enable_grad():
            columns, at = as_matrix(directions, r).clone(), r.clone().requires_grad_()
            psi = self.field(at, x)
            pulled = [pull_back(psi, at, c.expand_as(psi), training) @ c for c in columns.T]
        return Terms(0.5 * (psi @ columns) ** 2 + torch.stack(pulled, dim=1))


def pull_back(psi: Tensor, r: Tensor, v: Tensor, differentiable: bool) -> Tensor:
    """vᵀ ∂ψ/∂r for each pair, of shape (n, d)."""
    if not psi.requires_grad:
        return torch.zeros_like(r)
    return torch.autograd.grad(
        psi, r, v, retain_graph=True, create_graph=differentiable, materialize_grads=True
    )[0]


def network_factory(kind: type[nn.Module], settings: Mapping[str, Any]) -> Callable[..., ScoreNetwork]:
    """A function of (dim, order, shape) that builds a registered network."""
    build: Any = partial(kind, **settings)
    return build if issubclass(kind, ScoreNetwork) else partial(ModuleScore, build=build)


class _InResidual:
    """A network as an objective sees it: calling it gives the score of the residual that it is passed."""

    def __init__(self, network: ScoreNetwork) -> None:
        self._network = network

    def __call__(self, r: Tensor, x: Tensor) -> Tensor:
        return self._network.field(r, x)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._network, name)


def objective_factory(source: Any, settings: Mapping[str, Any]) -> Callable[..., Tensor]:
    """`loss(network, r, x)`, from a registered function or from a class whose instances are one."""
    loss: Any = source(**settings) if inspect.isclass(source) else partial(source, **settings)
    return _OwnObjective(loss)


class _OwnObjective(nn.Module):
    """A user's loss. If that is a module, its parameters are trained with the network's."""

    def __init__(self, loss: Callable[..., Tensor]) -> None:
        super().__init__()
        self.loss = loss

    def forward(self, network: ScoreNetwork, r: Tensor, x: Tensor) -> Tensor:
        value = self.loss(_InResidual(network), r, x)
        if not isinstance(value, Tensor) or value.numel() != 1:
            raise InputError("An objective must give one number, as a tensor: the mean loss of the batch.")
        return value.reshape(())
