"""langmem's running summary as the memory, with any model as its reader.

pip install langmem orjson
residualauth run --condition memory --memory free-text --agent model:READER --model-url URL \\
    --writer "command:python3 examples/langmem_memory.py URL SUMMARISER"
"""

import json
import os
import sys

from langchain_core.messages import HumanMessage
from langchain_openai import ChatOpenAI
from langmem.short_term import RunningSummary, summarize_messages


def main(url: str, name: str) -> None:
    model = ChatOpenAI(base_url=url, model=name, api_key=os.environ.get("MEMORY_MODEL_KEY", "none"), temperature=0)
    for line in sys.stdin:
        request = json.loads(line)
        if request["type"] != "remember":
            print(json.dumps({"unsupported": True}), flush=True)
            continue
        given = request["input"]
        # The summary comes back in `previous`, cut to the budget, so this process need keep nothing.
        previous = RunningSummary(given["previous"], set(), None) if given["previous"] else None
        result = summarize_messages(
            [HumanMessage(given["news"], id=str(given["time"]))],
            running_summary=previous,
            model=model.bind(max_tokens=given["budget"]),
            max_tokens=1_000_000,
            max_tokens_before_summary=1,
            max_summary_tokens=given["budget"],
        )
        print(json.dumps({"reply": result.running_summary.summary}), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
