import type { Answering, ApprovalService } from "../../processors/ledger/backend.ts";
import { badInput, quote } from "../../schemas/errors.ts";
import { parseStreamName } from "../../schemas/ledger/names.ts";
import type { AnswerInput, AnswerView, RequestInput, RequestView } from "../../schemas/ledger/requests.ts";
import type { Transport } from "./transport.ts";

const listPath = (stream: string): string => `/v1/streams/${parseStreamName(stream)}/requests`;

/** The id goes into a URL, where anything else could name another route. */
function requestPath(stream: string, id: string): string {
  if (typeof id === "string" && /^[\w-]+$/.test(id)) return `${listPath(stream)}/${id}`;
  throw badInput(`${quote(id)} is not the id of a request.`, "request");
}

/** A service's requests. Each of these is safe to repeat. */
export class RemoteRequests implements ApprovalService {
  private readonly transport: Transport;

  constructor(transport: Transport) {
    this.transport = transport;
  }

  ask(stream: string, input: RequestInput): Promise<RequestView> {
    return this.transport.json(listPath(stream), { body: input ?? null });
  }

  list(stream: string, query: { for?: string }): Promise<{ requests: RequestView[] }> {
    return this.transport.json(listPath(stream), { query });
  }

  async get(stream: string, id: string, waitMs = 0, signal?: AbortSignal): Promise<RequestView> {
    return this.transport.json(requestPath(stream, id), { query: { wait: waitMs > 0 ? `${waitMs}ms` : null }, signal });
  }

  async answer(stream: string, id: string, answering: Answering, input: AnswerInput): Promise<AnswerView> {
    return this.transport.json(`${requestPath(stream, id)}/${answering}`, { body: input });
  }
}
