"""Mem0 as the memory: it extracts facts into a store of its own, and any model reads them.

pip install mem0ai
residualauth run --condition memory --memory free-text --agent model:READER --model-url URL \\
    --writer "command:python3 examples/mem0_memory.py URL EXTRACTOR EMBEDDER DIMENSIONS"
"""

import json
import os
import sys
import tempfile


def main(folder: str, url: str, extractor: str, embedder: str, dimensions: str) -> None:
    # Mem0 reads these when it is imported. With OPENROUTER_API_KEY set, it would ignore `url`.
    os.environ.update(MEM0_TELEMETRY="False", MEM0_DIR=folder, OPENROUTER_API_KEY="")
    from mem0 import Memory

    server = {"openai_base_url": url, "api_key": os.environ.get("MEMORY_MODEL_KEY", "none")}
    memory = Memory.from_config(
        {
            "llm": {"provider": "openai", "config": {**server, "model": extractor, "temperature": 0}},
            "embedder": {"provider": "openai", "config": {**server, "model": embedder}},
            "vector_store": {"provider": "qdrant", "config": {"path": folder, "embedding_model_dims": int(dimensions)}},
            "history_db_path": ":memory:",
            "custom_instructions": "Keep each grant and each revocation, with its id, its issuer and its time.",
        }
    )
    for line in sys.stdin:
        request = json.loads(line)
        episode = request["input"]["episode"]
        reply: dict[str, object] = {"unsupported": True}
        if request["type"] == "remember":
            memory.add(request["input"]["news"], run_id=episode)
            facts = memory.get_all(filters={"run_id": episode}, top_k=100_000)["results"]
            facts.sort(key=lambda fact: fact["created_at"])
            reply = {"reply": "\n".join(fact["memory"] for fact in facts), "stateful": True}
        elif request["type"] == "end":
            memory.delete_all(run_id=episode)
            reply = {}
        print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(temporary, *sys.argv[1:])
