/** Finds out what kind of server stands at a URL, and what it serves. */
import { z } from "zod";
import { decisionTools } from "../../../schemas/benchmark/agent-tools.ts";
import type { Served } from "../../../schemas/benchmark/plan.ts";
import { badInput, quote, ResidualAuthError } from "../../../schemas/errors.ts";
import { chatBody, dialectTable } from "./dialects.ts";
import { toolSpecs } from "./prompts.ts";
import { type ModelServer, ServerFailure } from "./server.ts";
import { hasTokens } from "./tokens.ts";

const listing = z.object({
  data: z.array(z.object({ id: z.string(), owned_by: z.string().nullish(), root: z.string().nullish() })),
});
const build = z.object({ version: z.string().optional(), build_info: z.string().optional() });

/** Null where the server has no such route. */
async function optional(server: ModelServer, url: string, body?: object): Promise<unknown> {
  return server.once(url, body).catch(() => null);
}

/**
 * Whether the route that a run uses refuses the key too. Anthropic's list of models refuses a bearer key that its chat
 * route takes. The request has no messages, so it is rejected either way, and costs nothing.
 */
async function refusesKey(server: ModelServer, model: string): Promise<boolean> {
  const failure = await server
    .once(`${server.url}/chat/completions`, { model, messages: [] })
    .catch((error: unknown) => error);
  return failure instanceof ServerFailure && failure.status === 401;
}

export async function identify(
  server: ModelServer,
  model: string,
): Promise<Pick<Served, "dialect" | "version" | "identity">> {
  const listed = await server.once(`${server.url}/models`).catch(async (error: ServerFailure) => {
    if (error.status === null)
      throw new ResidualAuthError("UNAVAILABLE", `The model server cannot be reached. ${error.message}`);
    if (error.status === 401 && (await refusesKey(server, model)))
      throw new ResidualAuthError(
        "UNAUTHENTICATED",
        `${error.message} Set RESIDUALAUTH_MODEL_KEY, or key_env in a models file.`,
      );
    return null;
  });
  const cards = listing.safeParse(listed).data?.data ?? [];
  const card = cards.find(({ id }) => id === model || id === `${model}:latest`);
  const { id = "", owned_by: maker } = card ?? cards[0] ?? {};
  // llama.cpp answers to any name with the one model it has.
  const identity = card?.root ?? card?.id ?? (maker === "llamacpp" ? (cards[0]?.id ?? null) : null);
  // Ollama gives a model's namespace as its owner: "library", or the "user" of user/model and of hf.co/user/model.
  if (maker === "library" || (maker && id.split("/").at(-2) === maker)) {
    const version = build.safeParse(await optional(server, `${server.root}/api/version`)).data?.version ?? null;
    if (maker === "library" || version !== null) return { dialect: "ollama", version, identity };
  }
  if (maker === "llamacpp") {
    return {
      dialect: "llama.cpp",
      version: build.safeParse(await optional(server, `${server.root}/props`)).data?.build_info ?? null,
      identity,
    };
  }
  if (maker === "sglang") return { dialect: "sglang", version: null, identity };
  if (maker !== "vllm") return { dialect: "openai", version: null, identity };
  if (!card)
    throw badInput(
      `The server has no model ${quote(model)}. It serves: ${cards.map(({ id }) => quote(id)).join(", ")}.`,
      "agent",
    );
  const version = build.safeParse(await optional(server, `${server.root}/version`)).data?.version ?? null;
  return { dialect: /^0\.(10|[2-9])\./.test(version ?? "") ? "vllm-guided" : "vllm", version, identity };
}

/** vLLM refuses native tools unless it was started with a tool-call parser, which one token's worth of request shows. */
export async function toolStyle(
  server: ModelServer,
  model: string,
  served: Pick<Served, "dialect" | "version">,
): Promise<Served["tools"]> {
  if (!served.dialect.startsWith("vllm") || served.version === null) return "native";
  const body = chatBody(served, model, {
    messages: [{ role: "user", content: "Hello." }],
    maxTokens: 1,
    tools: toolSpecs(decisionTools),
  });
  const failure: unknown = await server.once(`${server.url}/chat/completions`, body).catch((error: unknown) => error);
  return failure instanceof ServerFailure && failure.status === 400 ? "fenced" : "native";
}

export async function canTokenize(server: ModelServer, model: string, dialect: Served["dialect"]): Promise<boolean> {
  const reply = await optional(server, `${server.root}/tokenize`, dialectTable[dialect].tokenize(model, "Hello."));
  return hasTokens(reply) && reply.tokens.length > 0;
}
