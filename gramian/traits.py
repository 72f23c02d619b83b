"""What can be said of a system without its matrices."""

from pydantic import BaseModel, ConfigDict, Field


class Traits(BaseModel):
    """A system's sizes and kind: enough to tell which methods and norms fit it."""

    model_config = ConfigDict(frozen=True)

    n_states: int
    n_inputs: int
    n_outputs: int
    n_noises: int
    multiplicative_noise: bool = Field(description="It has N.")
    additive_noise: bool = Field(description="It has G.")
    linear_output: bool = Field(description="It has C.")
    quadratic_output: bool = Field(description="It has M.")
    mass_matrix: bool = Field(description="It has E.")
    sparse: bool = Field(description="A and E are stored as sparse matrices.")
    dt: float | None = Field(description="The sample time; null in continuous time.")

    @property
    def noisy(self) -> bool:
        return self.multiplicative_noise or self.additive_noise

    @property
    def discrete(self) -> bool:
        return self.dt is not None
