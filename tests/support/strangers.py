"""Clients that lack the credentials of a cluster which the test started."""

import asyncio

import pytest
from distributed import Client, Security, rpc


def assert_strangers_are_turned_away(client):
    """By the scheduler, each worker and each nanny, which all answer the run's own key."""
    workers = client.scheduler_info()["workers"]
    nannies = [worker["nanny"] for worker in workers.values()]
    # This one trusts the run's certificate, which is no secret, so only the server can refuse.
    other = Security.temporary()
    other.tls_ca_file = client.security.tls_ca_file

    async def ask(address, security):
        arguments = security.get_connection_args("client")
        async with rpc(address, connection_args=arguments, timeout=patience) as server:
            return await server.identity()

    for address in (client.scheduler.address, *workers, *nannies):
        patience = 60
        assert asyncio.run(ask(address, client.security))["id"]
        patience = 1
        for stranger in ((address, other), (address.replace("tls:", "tcp:"), Security())):
            with pytest.raises(OSError, match="before comm was established"):
                asyncio.run(ask(*stranger))
    with pytest.raises(OSError, match=r"TLS|connect"):
        Client(client.scheduler.address, security=other, timeout=1, set_as_default=False)
    assert client.submit(abs, -1).result() == 1
