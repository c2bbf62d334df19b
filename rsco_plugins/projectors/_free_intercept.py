"""Constrains an estimator's coefficients, but not its intercept."""

import attrs

from rsco_core import Array, Contract, Projector


@attrs.frozen
class FreeIntercept:
    """`domain` holds the first `features` of every `width` coordinates, one output at a time."""

    domain: Projector = attrs.field()
    width: int
    features: int

    @domain.validator
    def _is_projector(self, _: object, domain: object) -> None:
        if isinstance(domain, type) or not isinstance(domain, Projector):
            raise TypeError(
                f"projector must be None or an instance, such as Box(lower=0); got {domain!r}."
            )

    @property
    def contract(self) -> Contract:
        return Contract(requires=self.domain.contract.requires)

    def project(self, w: Array, /) -> Array:
        outputs = w.reshape(-1, self.width).copy()
        for output in outputs:
            output[: self.features] = self.domain.project(output[: self.features].copy())
        return outputs.ravel()
