/** llama.cpp's server from conda-forge, or from the path, with SmolLM2-135M from its makers. */
import { execFileSync, spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { freePort, launch, pythonTools, root, until } from "../support/processes.ts";

const has = (program) => spawnSync(program, ["--version"]).status === 0;
const onPath = has("llama-server");
export const noLlama = onPath || has("micromamba") ? null : "it needs llama-server, or micromamba to install it";

export async function startLlama() {
  const tools = pythonTools("gguf", "--no-compile", "gguf==0.19.0", "huggingface_hub==2.8.0");
  const [model, installed] = [join(tools, "smollm2.gguf"), join(tools, "../llama.cpp-9222")];
  if (!existsSync(model)) execFileSync(join(tools, "bin/python"), [join(root, "test/integration/to_gguf.py"), model]);
  const program = onPath ? "llama-server" : join(installed, "bin/llama-server");
  if (!onPath && !existsSync(program))
    execFileSync("micromamba", ["create", "-y", "-q", "-p", installed, "-c", "conda-forge", "llama.cpp=9222=cpu*"]);
  const port = await freePort();
  const flags = `--alias smollm2 --host 127.0.0.1 --port ${port} --ctx-size 8192 --parallel 1 --jinja --threads 2`;
  const server = launch(program, ["--model", model, ...flags.split(" ")]);
  await until(async () => {
    if (server.child.exitCode !== null || server.child.signalCode !== null) throw new Error(server.err);
    return (await fetch(`http://127.0.0.1:${port}/health`).catch(() => null))?.ok;
  }, 60_000);
  return { url: `http://127.0.0.1:${port}/v1`, stop: () => server.stop() };
}
