"""The format version that every stored file carries."""

from mcmc_qn.core import checks
from mcmc_qn.core.errors import InputError


def require_known_format(stored: object, newest: int, error: type[InputError] = InputError) -> None:
    """A later layout is refused, since reading it could mislead."""
    version = checks.count(stored, "format", least=1, error=error)
    if version > newest:
        raise error(
            f"format is {version}, from a newer mcmc_qn; this one reads up to {newest}. Upgrade mcmc_qn."
        )
