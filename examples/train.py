"""Trains a tiny transformer from scratch on the CPU, with Hugging Face's Trainer, and scores it on held-out seeds.

pip install torch transformers accelerate ./python
residualauth supervised --family controlled,braided --coordinates 2 --pairs 1500 --seed 7 > examples.jsonl
python3 examples/train.py examples.jsonl
"""

import json
import re
import sys
import tempfile
import time
from typing import Any

import torch
from residualauth.benchmark import EnvironmentBatch
from transformers import (
    LlamaConfig,
    LlamaForSequenceClassification,
    Trainer,
    TrainingArguments,
    set_seed,
)

COORDINATES, HELD_OUT_PAIRS = 2, 200
NAME = re.compile(r"[a-z]+_[a-z2-9]{3}|g[a-z2-9]{3}")
vocabulary = {"<padding>": 0}


def encode(messages: list[dict[str, Any]]) -> list[int]:
    """The question's words, without times and notes. Names never recur, so each is numbered by its first use."""
    lines = [line for line in messages[-1]["content"].split("\n") if "note:" not in line]
    names: dict[str, str] = {}
    words = re.findall(r"[A-Za-z]\w+", " ".join(lines))
    words = [names.setdefault(word, f"<{len(names)}>") if NAME.fullmatch(word) else word for word in words]
    return [vocabulary.setdefault(word, len(vocabulary)) for word in words]


def padded(rows: list[dict[str, Any]]) -> dict[str, Any]:
    ids = torch.nn.utils.rnn.pad_sequence([torch.tensor(row["input_ids"]) for row in rows], batch_first=True)
    return {"input_ids": ids, "labels": torch.tensor([row.get("labels", 0) for row in rows])}


def main(path: str) -> None:
    set_seed(0)
    with open(path) as lines:
        examples = [json.loads(line) for line in lines]
    replies = sorted({example["completion"][0]["content"] for example in examples})
    rows = [
        {"input_ids": encode(e["prompt"]), "labels": replies.index(e["completion"][0]["content"])} for e in examples
    ]
    sizes = {"hidden_size": 48, "intermediate_size": 96, "num_hidden_layers": 2, "num_attention_heads": 2}
    model = LlamaForSequenceClassification(LlamaConfig(vocab_size=512, pad_token_id=0, num_labels=2, **sizes))
    with tempfile.TemporaryDirectory() as folder:
        settings = {"max_steps": 600, "per_device_train_batch_size": 16, "learning_rate": 3e-3, "warmup_steps": 30}
        arguments = TrainingArguments(
            folder, use_cpu=True, save_strategy="no", disable_tqdm=True, logging_steps=100, **settings
        )
        Trainer(model, arguments, data_collator=padded, train_dataset=rows).train()
    print(f"{model.num_parameters()} parameters, {len(rows)} examples, {time.process_time():.0f} CPU seconds")

    model.eval()
    for family in sorted({example["family"] for example in examples}):
        cell = {"coordinates": COORDINATES, "split": "evaluation"}
        with EnvironmentBatch(2 * HELD_OUT_PAIRS, family, **cell) as batch, torch.no_grad():
            observations, _ = batch.reset(episodes=range(2 * HELD_OUT_PAIRS))
            scores = [model(**padded([{"input_ids": encode(each["messages"])}])).logits for each in observations]
            rewards = [step.reward for step in batch.step([replies[int(each.argmax())] for each in scores])]
        pairs = sum(map(min, rewards[::2], rewards[1::2]))
        print(f"{family}: {pairs:.0f}/{HELD_OUT_PAIRS} pairs, {sum(rewards):.0f}/{len(rewards)} episodes")


if __name__ == "__main__":
    main(sys.argv[1])
