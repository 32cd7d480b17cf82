"""`python -m benchmarks.relay URL FROM TO` passes messages on, and does nothing else."""

import asyncio
import sys

from bspcore.address import BrokerAddress
from bspcore.mqtt import connect


async def relay(url: str, source: str, sink: str) -> None:
    async with connect(BrokerAddress.parse(url)) as client:
        await client.subscribe(source, qos=1)
        async for message in client.messages:
            await client.publish(sink, message.payload)


if __name__ == "__main__":
    asyncio.run(relay(*sys.argv[1:]))
