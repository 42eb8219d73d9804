"""The keys of a client-server model."""

from typing import Any

from mcmc_qn.files.section import Section
from mcmc_qn.systems.client_server.model import ClientServer

KEYS = ("classes",)
CLASS_KEYS = ("name", "users", "think_time", "service_time")


def read(document: Section) -> ClientServer:
    classes = document.sections("classes", "class", CLASS_KEYS)
    return ClientServer(
        users=[entry["users"] for entry in classes],
        think_time=[entry["think_time"] for entry in classes],
        service_time=[entry["service_time"] for entry in classes],
        names=[entry.get("name") for entry in classes],
    )


def write(model: ClientServer) -> dict[str, Any]:
    columns = (model.names, model.users.tolist(), model.think_time.tolist(), model.service_time.tolist())
    return {"classes": [dict(zip(CLASS_KEYS, row, strict=True)) for row in zip(*columns, strict=True)]}
