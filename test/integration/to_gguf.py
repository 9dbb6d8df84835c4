"""Fetches SmolLM2-135M-Instruct from its makers on Hugging Face, and writes it as llama.cpp reads it.

llama.cpp's own converter needs PyTorch, which is ten times the size of the model.
Usage: to_gguf.py OUTPUT.gguf
"""

import json
import os
import sys
from pathlib import Path

import gguf
import numpy as np
from huggingface_hub import snapshot_download

folder = Path(snapshot_download("HuggingFaceTB/SmolLM2-135M-Instruct", allow_patterns=["*.json", "model.safetensors"]))
config = json.loads((folder / "config.json").read_text())
heads, kv_heads, layers = config["num_attention_heads"], config["num_key_value_heads"], config["num_hidden_layers"]

partial = f"{sys.argv[1]}.part"
writer = gguf.GGUFWriter(partial, "llama")
writer.add_block_count(layers)
writer.add_context_length(config["max_position_embeddings"])
writer.add_embedding_length(config["hidden_size"])
writer.add_feed_forward_length(config["intermediate_size"])
writer.add_head_count(heads)
writer.add_head_count_kv(kv_heads)
writer.add_rope_freq_base(config["rope_theta"])
writer.add_layer_norm_rms_eps(config["rms_norm_eps"])

tokenizer = json.loads((folder / "tokenizer.json").read_text())
vocabulary = tokenizer["model"]["vocab"]
special = {token["content"] for token in tokenizer["added_tokens"]}
tokens = sorted(vocabulary, key=vocabulary.get)
writer.add_tokenizer_model("gpt2")
writer.add_tokenizer_pre("smollm")
writer.add_token_list(tokens)
writer.add_token_types([gguf.TokenType.CONTROL if token in special else gguf.TokenType.NORMAL for token in tokens])
writer.add_add_bos_token(False)
gguf.SpecialVocab(folder, load_merges=True).add_to_gguf(writer, quiet=True)

weights = np.memmap(folder / "model.safetensors", mode="r")
start = 8 + int(weights[:8].view("<u8")[0])
index = json.loads(weights[8:start].tobytes())
index.pop("__metadata__", None)
names = gguf.get_tensor_name_map(gguf.MODEL_ARCH.LLAMA, layers)
for name, entry in index.items():
    first, last = (start + offset for offset in entry["data_offsets"])
    assert entry["dtype"] == "BF16"
    tensor = (weights[first:last].view("<u2").astype(np.uint32) << 16).view(np.float32).reshape(entry["shape"])
    # The two formats pair a head's dimensions differently for rotary embeddings.
    if groups := {"q_proj": heads, "k_proj": kv_heads}.get(name.split(".")[-2]):
        tensor = tensor.reshape(groups, 2, -1, tensor.shape[1]).swapaxes(1, 2).reshape(tensor.shape)
    kind = gguf.GGMLQuantizationType.Q8_0 if tensor.ndim == 2 else gguf.GGMLQuantizationType.F32
    packed = gguf.quantize(np.asarray(tensor), kind)
    writer.add_tensor(names.get_name(name, try_suffixes=(".weight",)), packed, raw_dtype=kind)

writer.write_header_to_file()
writer.write_kv_data_to_file()
writer.write_tensors_to_file()
writer.close()
os.replace(partial, sys.argv[1])
