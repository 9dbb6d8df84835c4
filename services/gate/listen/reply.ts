/** The HTTP response to one MCP request: plain JSON if the answer comes first, and otherwise an event stream. */
import type { ServerResponse } from "node:http";
import { errorCodes, errorResponse, type Id } from "../protocol/json-rpc.ts";

const keepAliveMs = 15_000;
/** About as long as a process can take to end. */
const retryAfterSeconds = 5;
/** A client that has let this much pile up unread is cut off. */
const unreadBytes = 16 << 20;

/** A refusal of the HTTP request itself. */
export class HttpRefusal extends Error {
  readonly status: number;
  readonly code: number;

  constructor(status: number, message: string, code = errorCodes.invalidRequest) {
    super(message);
    this.status = status;
    this.code = code;
  }
}

export function sendJson(response: ServerResponse, status: number, body: Buffer): void {
  response.writeHead(status, { "content-type": "application/json", "content-length": body.length }).end(body);
}

export function sendRefusal(response: ServerResponse, { status, code, message }: HttpRefusal, id?: Id): void {
  if (response.headersSent) return void response.destroy();
  if (status === 429) response.setHeader("retry-after", retryAfterSeconds);
  sendJson(response, status, errorResponse(id, code, message));
}

export class Reply {
  private readonly response: ServerResponse;

  constructor(response: ServerResponse) {
    this.response = response;
    const timer = setInterval(() => this.write(":\n\n"), keepAliveMs).unref();
    response.once("close", () => clearInterval(timer));
  }

  onClose(listener: () => void): void {
    this.response.once("close", listener);
  }

  startStream(): void {
    if (this.response.headersSent) return;
    this.response.writeHead(200, { "content-type": "text/event-stream", "x-accel-buffering": "no" }).flushHeaders();
  }

  event(bytes: Buffer): void {
    // A carriage return would end the event's line. In JSON it can only be spacing.
    const data = bytes.includes(0x0d) ? bytes.map((byte) => (byte === 0x0d ? 0x20 : byte)) : bytes;
    this.write(Buffer.concat([Buffer.from("event: message\ndata: "), data, Buffer.from("\n\n")]));
  }

  answer(bytes: Buffer, status = 200): void {
    if (this.response.headersSent) {
      this.event(bytes);
      this.end();
    } else sendJson(this.response, status, bytes);
  }

  end(): void {
    if (this.response.destroyed || this.response.writableEnded) return;
    this.startStream();
    this.response.end();
  }

  private write(chunk: string | Buffer): void {
    if (this.response.destroyed || this.response.writableEnded) return;
    this.startStream();
    if (this.response.writableLength > unreadBytes) this.response.destroy();
    else this.response.write(chunk);
  }
}
