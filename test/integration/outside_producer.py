"""Another system's producers. Each line of input is a step, which is answered with a line once the broker has it."""

import json
import sys

from confluent_kafka import Producer

address, topic = sys.argv[1:3]
producers = {}


def producer_for(step):
    codec, transaction = step.get("codec", "none"), step.get("transaction")
    if (codec, transaction) not in producers:
        settings = {"bootstrap.servers": address, "compression.type": codec, "linger.ms": 200}
        settings["message.max.bytes"] = 100_000_000
        if transaction:
            settings["transactional.id"] = f"{topic}-{transaction}"
        producers[codec, transaction] = Producer(settings)
        producers[codec, transaction].list_topics(topic, 30)
        if transaction:
            producers[codec, transaction].init_transactions(60)
    return producers[codec, transaction]


def delivered(error, _message):
    assert error is None, error


for line in sys.stdin:
    step = json.loads(line)
    producer = producer_for(step)
    if step.get("begin"):
        producer.begin_transaction()
    for command in step.get("send", []):
        value = bytes.fromhex(command) if isinstance(command, str) else json.dumps(command).encode()
        # librdkafka sends a batch as it is unless compressing makes it smaller, which the spaces see to.
        value += b" " * step.get("padding", 0)
        producer.produce(topic, key="acme", value=value, partition=step.get("partition", 0), on_delivery=delivered)
    assert producer.flush(60) == 0
    if step.get("end") == "commit":
        producer.commit_transaction(60)
    if step.get("end") == "abort":
        producer.abort_transaction(60)
    print("done", flush=True)
